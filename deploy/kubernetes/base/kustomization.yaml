# One node, in a namespace of its own. An overlay adds the ConfigMap `node`, which holds node.yaml,
# and a token for keys.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: caravan
resources:
  - namespace.yaml
  - credentials.yaml
  - nats.yaml
  - deployments.yaml
  - services.yaml
  - autoscaling.yaml
  - disruption.yaml
  - network.yaml
patches:
  - path: every-deployment.yaml
    target: { kind: Deployment }
labels:
  - pairs: { app.kubernetes.io/name: caravan }
    includeTemplates: true
configMapGenerator:
  - name: environment
    literals: [CARAVAN_LOG_FORMAT=json]
images:
  - { name: caravan, newTag: 0.1.0 }
  - { name: nats, newTag: 2.10-alpine }
