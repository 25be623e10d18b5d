apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: token
  labels: { app.kubernetes.io/name: caravan }
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: { storage: 1Gi }
