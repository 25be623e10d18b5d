# Gives each server its name, nats-N.nats, also while they are still looking for each other.
apiVersion: v1
kind: Service
metadata:
  name: nats
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/component: nats }
  ports:
    - { name: clients, port: 4222, targetPort: clients }
    - { name: routes, port: 6222, targetPort: routes }
---
# With no address of its own, so that a client sees every replica and spreads its calls over them.
apiVersion: v1
kind: Service
metadata:
  name: keys
spec:
  clusterIP: None
  selector: { app.kubernetes.io/component: keys }
  ports:
    - { name: keys, port: 4552, targetPort: keys }
---
apiVersion: v1
kind: Service
metadata:
  name: gateway
spec:
  selector: { app.kubernetes.io/component: gateway }
  ports:
    - { name: api, port: 4550, targetPort: api }
    - { name: console, port: 4551, targetPort: console }
---
apiVersion: v1
kind: Service
metadata:
  name: tcpcl
spec:
  selector: { app.kubernetes.io/component: cla }
  ports:
    - { name: tcpcl, port: 4556, targetPort: tcpcl }
---
apiVersion: v1
kind: Service
metadata:
  name: ltp
spec:
  selector: { app.kubernetes.io/component: cla-ltp }
  ports:
    - { name: ltp, port: 1113, targetPort: ltp, protocol: UDP }
