# Two independent daemons that dial the same reflectors. Clients name both:
#   --server https://tedd-0.tedd:50061,https://tedd-1.tedd:50061
# Put in your image and your peers, and make two secrets. The certificate is for those two names.
#   kubectl create secret tls tedd-tls --cert server.pem --key server.key
#   kubectl create secret generic tedd-tokens --from-file read.token --from-file write.token
apiVersion: v1
kind: ConfigMap
metadata:
  name: tedd
data:
  # They differ only in their BGP identifier.
  tedd-0.toml: |
    state_dir = "/var/lib/tedd"
    grpc = { listen = "0.0.0.0:50061", cert_file = "tls.crt", key_file = "tls.key" }
    http = { listen = "0.0.0.0:9761", cert_file = "tls.crt", key_file = "tls.key" }
    auth = { read_token_file = "read.token", write_token_file = "write.token" }
    [bgp]
    asn = 65000
    router_id = "192.0.2.100"
    peer = [{ address = "192.0.2.1", asn = 65000 }, { address = "192.0.2.2", asn = 65000 }]
  tedd-1.toml: |
    state_dir = "/var/lib/tedd"
    grpc = { listen = "0.0.0.0:50061", cert_file = "tls.crt", key_file = "tls.key" }
    http = { listen = "0.0.0.0:9761", cert_file = "tls.crt", key_file = "tls.key" }
    auth = { read_token_file = "read.token", write_token_file = "write.token" }
    [bgp]
    asn = 65000
    router_id = "192.0.2.101"
    peer = [{ address = "192.0.2.1", asn = 65000 }, { address = "192.0.2.2", asn = 65000 }]
---
apiVersion: v1
kind: Service
metadata:
  name: tedd
  labels: { app.kubernetes.io/name: tedd }
spec:
  # Each has its own versions and overrides, so calls must not be spread over the two.
  clusterIP: None
  # One that is not synced must still get overrides, and be scraped.
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: tedd }
  ports:
    - { name: grpc, port: 50061 }
    - { name: https, port: 9761 }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: tedd
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: tedd }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: tedd
spec:
  serviceName: tedd
  replicas: 2
  podManagementPolicy: Parallel
  selector:
    matchLabels: { app.kubernetes.io/name: tedd }
  template:
    metadata:
      labels: { app.kubernetes.io/name: tedd }
    spec:
      automountServiceAccountToken: false
      # Otherwise a service whose name begins with tedd would set TEDD_ variables.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 9761
        runAsGroup: 9761
        fsGroup: 9761
        seccompProfile: { type: RuntimeDefault }
      affinity:
        # Reflectors mostly see a pod under its node's address, and take one session from each.
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels: { app.kubernetes.io/name: tedd }
      containers:
        - name: tedd
          image: tedd:0.1.0
          args: [serve, --config, "/etc/tedd/$(POD).toml", --log-format, json]
          env:
            - name: POD
              valueFrom:
                fieldRef: { fieldPath: metadata.name }
          ports:
            - { name: grpc, containerPort: 50061 }
            - { name: https, containerPort: 9761 }
          livenessProbe:
            httpGet: { path: /healthz, port: https, scheme: HTTPS }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: https, scheme: HTTPS }
            timeoutSeconds: 5
          resources:
            requests: { cpu: 100m, memory: 512Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: settings, mountPath: /etc/tedd, readOnly: true }
            - { name: state, mountPath: /var/lib/tedd }
      volumes:
        - name: settings
          projected:
            defaultMode: 288 # 0440
            sources:
              - configMap: { name: tedd }
              - secret: { name: tedd-tls }
              - secret: { name: tedd-tokens }
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 2Gi }
