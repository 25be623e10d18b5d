# The services that share their work among any number of replicas. A replica can use one core.
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: security
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: security }
  minReplicas: 2
  maxReplicas: 6
  metrics:
    - type: Resource
      resource: { name: cpu, target: { type: AverageValue, averageValue: 600m } }
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: keys
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: keys }
  minReplicas: 2
  maxReplicas: 6
  metrics:
    - type: Resource
      resource: { name: cpu, target: { type: AverageValue, averageValue: 600m } }
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: gateway
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: gateway }
  minReplicas: 2
  maxReplicas: 6
  metrics:
    - type: Resource
      resource: { name: cpu, target: { type: AverageValue, averageValue: 600m } }
