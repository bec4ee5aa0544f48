# One shard of one party's share, of up to 6 GiB, on two replicas with a GPU each.
# Copy it for each further shard, and name the Services in nginx.conf.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: pirx-shard-0
spec:
  replicas: 2
  # A surge would need a spare GPU.
  strategy:
    rollingUpdate: { maxSurge: 0, maxUnavailable: 1 }
  selector:
    matchLabels: { app: pirx, shard: "0" }
  template:
    metadata:
      labels: { app: pirx, shard: "0" }
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9090"
    spec:
      automountServiceAccountToken: false
      # They would add variables that start with PIRX_.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 150
      securityContext:
        runAsNonRoot: true
        # An AMD or Intel card needs the number of the nodes' group "render": getent group render.
        # supplementalGroups: [993]
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app: pirx, shard: "0" }
      containers:
        - name: pirx
          image: registry.example.org/pirx:0.4.0
          args: [serve, /share/shard-0]
          env:
            # A pod that cannot use its card exits with the cause, and does not serve from the CPU.
            - { name: PIRX_REQUIRE_GPU, value: "true" }
            # Takes work until the Service has dropped the pod.
            - { name: PIRX_SHUTDOWN_DELAY, value: "5" }
            - { name: PIRX_METRICS_LISTEN, value: "0.0.0.0:9090" }
            # Your nginx, whose X-Forwarded-For tells clients apart.
            - { name: PIRX_TRUSTED_PROXY, value: "10.0.0.1" }
          # Shows the cause of an exit in `kubectl describe pod`.
          terminationMessagePolicy: FallbackToLogsOnError
          ports:
            - { name: http, containerPort: 8080 }
            - { name: metrics, containerPort: 9090 }
          # The ports open once the share is loaded and verified.
          startupProbe:
            httpGet: { path: /healthz, port: metrics }
            periodSeconds: 2
            failureThreshold: 300
          livenessProbe:
            httpGet: { path: /healthz, port: metrics }
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: metrics }
            periodSeconds: 2
          # Two versions of 6 GiB with their digests (13.8), a full queue (0.5), every connection's
          # buffers (0.8) and the GPU's staging. An update drops the oldest version before it loads.
          # The card must be whole: a MIG slice, such as nvidia.com/mig-1g.10gb, has no Vulkan.
          resources:
            requests: { cpu: "4", memory: 18Gi, nvidia.com/gpu: "1" }
            limits: { cpu: "4", memory: 18Gi, nvidia.com/gpu: "1" }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: share, mountPath: /share, readOnly: true }
            - { name: shader-cache, mountPath: /var/cache/pirx }
      volumes:
        - name: shader-cache
          emptyDir: {}
        # Yours to make: it holds the content of this party's server-N folder.
        - name: share
          persistentVolumeClaim: { claimName: pirx-share, readOnly: true }
---
apiVersion: v1
kind: Service
metadata:
  name: pirx-shard-0
spec:
  selector: { app: pirx, shard: "0" }
  ports:
    - { name: http, port: 8080, targetPort: http }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: pirx-shard-0
spec:
  minAvailable: 1
  selector:
    matchLabels: { app: pirx, shard: "0" }
