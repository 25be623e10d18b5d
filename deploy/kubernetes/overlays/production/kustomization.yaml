# A ground station with a network HSM, on three or more machines. Its addresses and names are
# placeholders: docs/kubernetes.md lists what to put in their place.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: caravan
resources:
  - ../../base
  - hsm-network.yaml
configMapGenerator:
  - name: node
    files: [node.yaml]
  - name: environment
    behavior: merge
    literals: [OTEL_EXPORTER_OTLP_ENDPOINT=http://collector.monitoring:4318]
patches:
  - path: hsm.yaml
  - path: nats.yaml
  - path: links.yaml
  - target: { kind: Deployment }
    patch: |
      - op: replace
        path: /spec/template/spec/containers/0/resources/requests
        value: { cpu: 500m, memory: 512Mi }
images:
  - { name: caravan-hsm, newTag: 0.1.0 }
