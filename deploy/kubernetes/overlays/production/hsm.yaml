# Only keys has the HSM maker's client, in its image, and the Secret with the PIN and that client's files.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: keys
spec:
  template:
    spec:
      containers:
        - name: caravan
          image: caravan-hsm
          volumeMounts:
            - { name: hsm, mountPath: /etc/hsm, readOnly: true }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - { name: hsm, secret: { secretName: hsm, defaultMode: 288 } } # 0440
        - { name: tmp, emptyDir: { medium: Memory, sizeLimit: 64Mi } }
