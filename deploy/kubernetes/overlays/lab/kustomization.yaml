# A small node for a cluster of one machine: one replica of each service, and SoftHSM on a volume.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: caravan-lab
resources:
  - ../../base
  - token.yaml
configMapGenerator:
  - name: node
    files: [node.yaml]
replicas:
  - { name: cla, count: 1 }
  - { name: custody, count: 1 }
  - { name: routing, count: 1 }
patches:
  - path: keys.yaml
  - target: { kind: HorizontalPodAutoscaler }
    patch: |
      - { op: replace, path: /spec/minReplicas, value: 1 }
      - { op: replace, path: /spec/maxReplicas, value: 2 }
  - patch: |
      $patch: delete
      apiVersion: autoscaling/v2
      kind: HorizontalPodAutoscaler
      metadata: { name: keys }
