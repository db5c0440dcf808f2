# One daemon, with its state on a volume. It needs the secret `tfo`: see docs/guides/deploy.md.
apiVersion: v1
kind: ConfigMap
metadata:
  name: tfo
data:
  # Any TFO_* setting goes here, such as TFO_KAFKA, TFO_MQTT or TFO_REDIS.
  TFO_MAP: ""  # A file in the image or on the volume, or a place name. Empty is the generated city.
  TFO_REGION: default  # The readiness probe names it too.
  TFO_HOST: 0.0.0.0
  TFO_PORT: "8080"
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: tfo
spec:
  serviceName: tfo
  replicas: 1
  podManagementPolicy: Parallel  # A standby is never ready, and must not hold up the others.
  selector:
    matchLabels: {app.kubernetes.io/name: tfo}
  template:
    metadata:
      labels: {app.kubernetes.io/name: tfo}
    spec:
      enableServiceLinks: false  # They would set TFO_PORT to tcp://… for the service below.
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: daemon
          image: tfo:0.1.0
          args: [serve]
          envFrom:
            - configMapRef: {name: tfo}
            - secretRef: {name: tfo}
          ports:
            - {name: http, containerPort: 8080}
          # The port opens once the map is loaded, and a first load of a large one takes minutes.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 120
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          # Plain /readyz would pass on a standby, and fail while a broker is away though HTTP still works.
          readinessProbe:
            httpGet: {path: "/readyz?region=default", port: http}
            periodSeconds: 2
            timeoutSeconds: 2
          # No CPU limit: the daemon works in bursts on every core, and throttling makes cycles overrun.
          resources:
            requests: {cpu: "2", memory: 2Gi}
            limits: {memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /var/lib/tfo, subPath: state}
            - {name: data, mountPath: /var/cache/tfo, subPath: cache}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: tmp, emptyDir: {}}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 5Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: tfo
  labels: {app.kubernetes.io/name: tfo}
spec:
  type: ClusterIP
  selector: {app.kubernetes.io/name: tfo}
  ports:
    - {name: http, port: 8080, targetPort: http}
---
# Only pods that carry the label tfo-client=true, in any namespace, may connect.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: tfo
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: tfo}
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector: {}
          podSelector:
            matchLabels: {tfo-client: "true"}
      ports:
        - port: http
