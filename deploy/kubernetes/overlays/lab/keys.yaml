# The volume can be on only one machine, so there is one replica.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: keys
spec:
  replicas: 1
  strategy: { type: Recreate, rollingUpdate: null }
  template:
    spec:
      containers:
        - name: caravan
          volumeMounts:
            - { name: token, mountPath: /var/lib/caravan }
      volumes:
        - { name: token, persistentVolumeClaim: { claimName: token } }
