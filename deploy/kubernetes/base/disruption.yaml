apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: nats
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/component: nats }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: cla
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/component: cla }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: security
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/component: security }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: keys
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/component: keys }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: custody
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/component: custody }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: routing
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/component: routing }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: gateway
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/component: gateway }
