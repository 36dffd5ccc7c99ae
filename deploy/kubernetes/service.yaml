apiVersion: apps/v1
kind: Deployment
metadata:
  name: service
spec:
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/name: hhg-tables, app.kubernetes.io/component: service}
  template:
    metadata:
      labels: {app.kubernetes.io/name: hhg-tables, app.kubernetes.io/component: service}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: service
          image: hhg-tables
          command:
            - hhg
            - serve
            - --scheduler=tls://scheduler:8786
            - --tls-ca-file=/etc/hhg/tls/ca.pem
            - --tls-cert=/etc/hhg/tls/client.pem
            - --tls-key=/etc/hhg/tls/client.key
            - --max-core-hours=100
            - --http-host=$(POD_IP)
            - --http-port=9464
          env:
            - name: POD_IP
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
            - name: HHG_REPOSITORY
              valueFrom:
                configMapKeyRef: {name: hhg-settings, key: repository}
          envFrom:
            - secretRef: {name: hhg-store}
          ports:
            - {name: metrics, containerPort: 9464}
          startupProbe:
            httpGet: {path: /metrics, port: metrics}
            periodSeconds: 3
            timeoutSeconds: 10
            failureThreshold: 60
          readinessProbe:
            httpGet: {path: /healthz, port: metrics}
            timeoutSeconds: 10
          # Not /healthz: that fails while the store is away, which a restart does not mend.
          livenessProbe:
            httpGet: {path: /metrics, port: metrics}
            periodSeconds: 30
            timeoutSeconds: 10
            failureThreshold: 6
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tls, mountPath: /etc/hhg/tls, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: tls
          secret: {secretName: hhg-tls-client, defaultMode: 0440}
        - name: tmp
          emptyDir: {sizeLimit: 1Gi}
