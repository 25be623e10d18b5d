# The job writes each server's configuration into the Secret: mutual TLS between the servers, an
# account for each service, and `sync_interval: always`, so that acknowledged means on disk.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: nats
spec:
  serviceName: nats
  replicas: 3
  # No server is healthy until a second one is there.
  podManagementPolicy: Parallel
  selector:
    matchLabels: { app.kubernetes.io/component: nats }
  template:
    metadata:
      labels: { app.kubernetes.io/component: nats }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: nats
          image: nats
          command: [nats-server]
          args:
            - --config=/var/lib/caravan/credentials/nats/server-$(INDEX).conf
            - --http_port=8222
          env:
            - name: INDEX
              valueFrom:
                fieldRef:
                  fieldPath: metadata.labels['apps.kubernetes.io/pod-index']
            - { name: GOMEMLIMIT, value: 1600MiB }
          ports:
            - { name: clients, containerPort: 4222 }
            - { name: routes, containerPort: 6222 }
            - { name: health, containerPort: 8222 }
          # Until its streams have caught up, so that a rollout never has two servers behind.
          startupProbe:
            httpGet: { port: health, path: /healthz }
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 720
          readinessProbe:
            httpGet: { port: health, path: '/healthz?js-server-only=true' }
            timeoutSeconds: 5
          livenessProbe:
            httpGet: { port: health, path: '/healthz?js-enabled-only=true' }
            timeoutSeconds: 5
            failureThreshold: 6
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          resources:
            requests: { cpu: 100m, memory: 256Mi }
            limits: { memory: 2Gi }
          volumeMounts:
            - { name: credentials, mountPath: /var/lib/caravan/credentials/nats, readOnly: true }
            - { name: store, mountPath: /var/lib/caravan/nats }
      volumes:
        - { name: credentials, secret: { secretName: caravan-nats, defaultMode: 288 } } # 0440
  volumeClaimTemplates:
    - metadata:
        name: store
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 4Gi }
