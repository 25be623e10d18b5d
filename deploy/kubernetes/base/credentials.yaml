# Makes the Secrets that are missing and keeps the rest. The other pods wait until theirs is there.
apiVersion: batch/v1
kind: Job
metadata:
  name: credentials
spec:
  backoffLimit: 10
  # A Job cannot be changed, so it has to be gone before the next `kubectl apply`.
  ttlSecondsAfterFinished: 30
  template:
    metadata:
      labels: { app.kubernetes.io/component: credentials }
    spec:
      restartPolicy: Never
      serviceAccountName: credentials
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: caravan
          image: caravan
          args: [credentials, --config=/etc/caravan/node.yaml, --secrets=caravan]
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          resources:
            requests: { cpu: 100m, memory: 128Mi }
            limits: { memory: 512Mi }
          volumeMounts:
            - { name: node, mountPath: /etc/caravan, readOnly: true }
            - { name: credentials, mountPath: /var/lib/caravan/credentials }
      volumes:
        - { name: node, configMap: { name: node } }
        - { name: credentials, emptyDir: { medium: Memory, sizeLimit: 8Mi } }
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: credentials
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: credentials
rules:
  # Kubernetes cannot limit `create` to names.
  - apiGroups: ['']
    resources: [secrets]
    verbs: [create]
  - apiGroups: ['']
    resources: [secrets]
    verbs: [get, update]
    resourceNames:
      - caravan-authority
      - caravan-operator
      - caravan-nats
      - caravan-cla
      - caravan-security
      - caravan-keys
      - caravan-custody
      - caravan-routing
      - caravan-gateway
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: credentials
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: Role, name: credentials }
subjects:
  - { kind: ServiceAccount, name: credentials }
