# The neighbours' way in. `Local` keeps their own addresses on what arrives.
apiVersion: v1
kind: Service
metadata:
  name: tcpcl
spec:
  type: LoadBalancer
  externalTrafficPolicy: Local
  loadBalancerSourceRanges: [198.51.100.0/24]
---
apiVersion: v1
kind: Service
metadata:
  name: ltp
spec:
  type: LoadBalancer
  externalTrafficPolicy: Local
  loadBalancerSourceRanges: [203.0.113.0/24]
