apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: hsm
  labels: { app.kubernetes.io/name: caravan }
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/component: keys }
  policyTypes: [Egress]
  egress:
    - to:
        - ipBlock: { cidr: 192.0.2.0/28 }
      ports: [{ port: 1792 }]
