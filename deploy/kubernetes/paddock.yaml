# Three servers on one volume. deploy/README.md says what that volume must provide, and how to make
# the secret. These manifests fit Kubernetes's schema, and have not run on a cluster.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: paddock
spec:
  accessModes: [ReadWriteMany]
  storageClassName: cephfs
  resources:
    requests:
      storage: 200Gi
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: paddock
spec:
  replicas: 3
  selector:
    matchLabels: { app: paddock }
  template:
    metadata:
      labels: { app: paddock }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # Longer than the pause before the stop and --drain-time together.
      terminationGracePeriodSeconds: 330
      initContainers:
        # An fsGroup would change the mode of every tenant's files.
        - name: own-volume
          image: registry.example.com/paddock:latest
          command: [install, --directory, --owner=10001, --group=10001, --mode=0700, /volume/paddock]
          securityContext: { runAsUser: 0 }
          volumeMounts:
            - { name: data, mountPath: /volume }
      containers:
        - name: paddock
          image: registry.example.com/paddock:latest
          args:
            - serve
            - --data=/var/lib/paddock/data
            - --listen=0.0.0.0:7233
            - --drain-time=5m
            - --max-memory=4G
            - --max-processes=1024
          env:
            - { name: STORAGE_BACKEND, value: redis }
            - name: REDIS_PASSWORD
              valueFrom:
                secretKeyRef: { name: paddock, key: redis-password }
            - { name: REDIS_URL, value: "redis://:$(REDIS_PASSWORD)@paddock-redis:6379" }
            - name: PADDOCK_ADMIN_TOKEN
              valueFrom:
                secretKeyRef: { name: paddock, key: admin-token }
            - name: PADDOCK_SECRET_KEY
              valueFrom:
                secretKeyRef: { name: paddock, key: secret-key }
          ports:
            - { name: http, containerPort: 7233 }
          # The first start compiles the plugins.
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 5
            timeoutSeconds: 5
          lifecycle:
            # Until the service has stopped sending it requests.
            preStop:
              exec:
                command: [sleep, "5"]
          securityContext:
            # For bubblewrap, which needs user namespaces and a /proc with nothing masked.
            privileged: true
            runAsNonRoot: true
            runAsUser: 10001
            runAsGroup: 10001
          resources:
            requests: { cpu: "2", memory: 8Gi }
            limits: { memory: 16Gi }
          volumeMounts:
            - { name: data, mountPath: /var/lib/paddock, subPath: paddock }
      volumes:
        - name: data
          persistentVolumeClaim: { claimName: paddock }
---
apiVersion: v1
kind: Service
metadata:
  name: paddock
spec:
  selector: { app: paddock }
  ports:
    - { name: http, port: 7233, targetPort: http }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: paddock
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app: paddock }
