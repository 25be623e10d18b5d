# What the Deployments have in common. It is applied to each.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: every-deployment
spec:
  template:
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # A service drains within 20 s of SIGTERM, and a preStop hook may take 5 s before that.
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: caravan }
          matchLabelKeys: [app.kubernetes.io/component]
      containers:
        - name: caravan
          image: caravan
          env:
            - { name: CARAVAN_CONFIG, value: /etc/caravan/node.yaml }
            - { name: CARAVAN_HEALTH, value: '0.0.0.0:8080' }
          envFrom:
            - configMapRef: { name: environment }
          ports:
            - { name: health, containerPort: 8080 }
          startupProbe:
            httpGet: { port: health, path: /livez }
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 60
          readinessProbe:
            httpGet: { port: health, path: /readyz }
            periodSeconds: 5
            timeoutSeconds: 5
          livenessProbe:
            httpGet: { port: health, path: /livez }
            timeoutSeconds: 5
            failureThreshold: 6
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          resources:
            requests: { cpu: 50m, memory: 128Mi }
            limits: { memory: 1Gi }
          volumeMounts:
            - { name: node, mountPath: /etc/caravan, readOnly: true }
      volumes:
        - { name: node, configMap: { name: node } }
