apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: default-deny
spec:
  podSelector: {}
  policyTypes: [Ingress, Egress]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: dns
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: caravan }
  policyTypes: [Egress]
  egress:
    - to:
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: kube-system }
      ports: [{ port: 53, protocol: UDP }, { port: 53 }]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: nats
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/component: nats }
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector:
            matchExpressions:
              - key: app.kubernetes.io/component
                operator: In
                values: [cla, cla-ltp, security, keys, custody, routing, gateway]
      ports: [{ port: 4222 }]
    - from:
        - podSelector:
            matchLabels: { app.kubernetes.io/component: nats }
      ports: [{ port: 6222 }]
  egress:
    - to:
        - podSelector:
            matchLabels: { app.kubernetes.io/component: nats }
      ports: [{ port: 6222 }]
---
# Every service reaches the bus, and a collector in a namespace that is labelled for it.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: services
spec:
  podSelector:
    matchExpressions:
      - key: app.kubernetes.io/component
        operator: In
        values: [cla, cla-ltp, security, keys, custody, routing, gateway]
  policyTypes: [Egress]
  egress:
    - to:
        - podSelector:
            matchLabels: { app.kubernetes.io/component: nats }
      ports: [{ port: 4222 }]
    - to:
        - namespaceSelector:
            matchLabels: { caravan-telemetry: 'true' }
      ports: [{ port: 4317 }, { port: 4318 }]
---
# The only way in to keys. The gateway uses it for the operator API.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: keys
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/component: keys }
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchExpressions:
              - key: app.kubernetes.io/component
                operator: In
                values: [security, gateway]
      ports: [{ port: 4552 }]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: key-users
spec:
  podSelector:
    matchExpressions:
      - key: app.kubernetes.io/component
        operator: In
        values: [security, gateway]
  policyTypes: [Egress]
  egress:
    - to:
        - podSelector:
            matchLabels: { app.kubernetes.io/component: keys }
      ports: [{ port: 4552 }]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: api
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/component: gateway }
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: { caravan-client: 'true' }
      ports: [{ port: 4550 }]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: tcpcl
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/component: cla }
  policyTypes: [Ingress, Egress]
  ingress:
    - ports: [{ port: 4556 }]
  egress:
    - ports: [{ port: 4556 }]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: ltp
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/component: cla-ltp }
  policyTypes: [Ingress, Egress]
  ingress:
    - ports: [{ port: 1113, protocol: UDP }]
  egress:
    - ports: [{ port: 1113, protocol: UDP }]
---
# The Kubernetes API, whose address differs from cluster to cluster.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: credentials
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/component: credentials }
  policyTypes: [Egress]
  egress:
    - ports: [{ port: 443 }, { port: 6443 }, { port: 8443 }]
