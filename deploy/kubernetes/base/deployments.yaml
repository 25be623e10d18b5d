# every-deployment.yaml adds the rest. Those with no `replicas` have an autoscaler. Mode 288 is 0440.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: cla
spec:
  replicas: 2
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  selector:
    matchLabels: { app.kubernetes.io/component: cla }
  template:
    metadata:
      labels: { app.kubernetes.io/component: cla }
    spec:
      containers:
        - name: caravan
          args: [serve, cla, '--links=tcpcl,tcpclv3,stcp,udp']
          ports:
            - { name: tcpcl, containerPort: 4556 }
          lifecycle:
            preStop: { exec: { command: [sleep, '5'] } } # until its Service has let it go
          volumeMounts:
            - { name: own, mountPath: /var/lib/caravan/credentials/cla, readOnly: true }
      volumes:
        - { name: own, secret: { secretName: caravan-cla, defaultMode: 288 } }
---
# LTP keeps its sessions in one process, so there is never a second for reports to stray to.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: cla-ltp
spec:
  replicas: 1
  strategy: { type: Recreate }
  selector:
    matchLabels: { app.kubernetes.io/component: cla-ltp }
  template:
    metadata:
      labels: { app.kubernetes.io/component: cla-ltp }
    spec:
      containers:
        - name: caravan
          args: [serve, cla, --links=ltp]
          ports:
            - { name: ltp, containerPort: 1113, protocol: UDP }
          volumeMounts:
            - { name: own, mountPath: /var/lib/caravan/credentials/cla, readOnly: true }
      volumes:
        - { name: own, secret: { secretName: caravan-cla, defaultMode: 288 } }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: security
spec:
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  selector:
    matchLabels: { app.kubernetes.io/component: security }
  template:
    metadata:
      labels: { app.kubernetes.io/component: security }
    spec:
      containers:
        - name: caravan
          args: [serve, security]
          volumeMounts:
            - { name: own, mountPath: /var/lib/caravan/credentials/security, readOnly: true }
      volumes:
        - { name: own, secret: { secretName: caravan-security, defaultMode: 288 } }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: keys
spec:
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  selector:
    matchLabels: { app.kubernetes.io/component: keys }
  template:
    metadata:
      labels: { app.kubernetes.io/component: keys }
    spec:
      containers:
        - name: caravan
          args: [serve, keys]
          ports:
            - { name: keys, containerPort: 4552 }
          volumeMounts:
            - { name: own, mountPath: /var/lib/caravan/credentials/keys, readOnly: true }
      volumes:
        - { name: own, secret: { secretName: caravan-keys, defaultMode: 288 } }
---
# One holds the store, and the other stands by.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: custody
spec:
  replicas: 2
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  selector:
    matchLabels: { app.kubernetes.io/component: custody }
  template:
    metadata:
      labels: { app.kubernetes.io/component: custody }
    spec:
      containers:
        - name: caravan
          args: [serve, custody]
          volumeMounts:
            - { name: own, mountPath: /var/lib/caravan/credentials/custody, readOnly: true }
      volumes:
        - { name: own, secret: { secretName: caravan-custody, defaultMode: 288 } }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: routing
spec:
  replicas: 2
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  selector:
    matchLabels: { app.kubernetes.io/component: routing }
  template:
    metadata:
      labels: { app.kubernetes.io/component: routing }
    spec:
      containers:
        - name: caravan
          args: [serve, routing]
          volumeMounts:
            - { name: own, mountPath: /var/lib/caravan/credentials/routing, readOnly: true }
      volumes:
        - { name: own, secret: { secretName: caravan-routing, defaultMode: 288 } }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: gateway
spec:
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  selector:
    matchLabels: { app.kubernetes.io/component: gateway }
  template:
    metadata:
      labels: { app.kubernetes.io/component: gateway }
    spec:
      containers:
        - name: caravan
          args: [serve, gateway]
          ports:
            - { name: api, containerPort: 4550 }
            - { name: console, containerPort: 4551 }
          lifecycle:
            preStop: { exec: { command: [sleep, '5'] } } # until its Service has let it go
          volumeMounts:
            - { name: own, mountPath: /var/lib/caravan/credentials/gateway, readOnly: true }
      volumes:
        - { name: own, secret: { secretName: caravan-gateway, defaultMode: 288 } }
