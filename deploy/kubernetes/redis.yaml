# The servers' store. It writes each record to disk before it answers, and only they can reach it.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: paddock-redis
spec:
  serviceName: paddock-redis
  replicas: 1
  selector:
    matchLabels: { app: paddock-redis }
  template:
    metadata:
      labels: { app: paddock-redis }
    spec:
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, runAsUser: 999, runAsGroup: 999, fsGroup: 999 }
      containers:
        - name: redis
          image: docker.io/library/redis:7
          args: [--appendonly, "yes", --appendfsync, always, --requirepass, $(REDISCLI_AUTH)]
          env:
            - name: REDISCLI_AUTH
              valueFrom:
                secretKeyRef: { name: paddock, key: redis-password }
          ports:
            - { name: redis, containerPort: 6379 }
          readinessProbe:
            exec:
              command: [redis-cli, -e, ping]
          livenessProbe:
            tcpSocket: { port: redis }
          volumeMounts:
            - { name: data, mountPath: /data }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 20Gi
---
apiVersion: v1
kind: Service
metadata:
  name: paddock-redis
spec:
  clusterIP: None
  selector: { app: paddock-redis }
  ports:
    - { name: redis, port: 6379, targetPort: redis }
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: paddock-redis
spec:
  podSelector:
    matchLabels: { app: paddock-redis }
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: { app: paddock }
      ports:
        - { port: redis }
