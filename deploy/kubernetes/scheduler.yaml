apiVersion: v1
kind: Service
metadata:
  name: scheduler
spec:
  type: ClusterIP
  selector: {app.kubernetes.io/name: hhg-tables, app.kubernetes.io/component: scheduler}
  ports:
    - {name: dask, port: 8786, targetPort: dask}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: scheduler
spec:
  replicas: 1
  strategy: {type: Recreate} # Two schedulers at once would split the workers.
  selector:
    matchLabels: {app.kubernetes.io/name: hhg-tables, app.kubernetes.io/component: scheduler}
  template:
    metadata:
      labels: {app.kubernetes.io/name: hhg-tables, app.kubernetes.io/component: scheduler}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: scheduler
          image: hhg-tables
          command:
            - dask
            - scheduler
            - --host=$(POD_IP)
            - --port=8786
            - --protocol=tls
            - --tls-ca-file=/etc/hhg/tls/ca.pem
            - --tls-cert=/etc/hhg/tls/scheduler.pem
            - --tls-key=/etc/hhg/tls/scheduler.key
            # Even without a dashboard Dask serves HTTP, by default on every interface.
            - --no-dashboard
            - --dashboard-address=127.0.0.1:8787
          env:
            - name: POD_IP
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
          ports:
            - {name: dask, containerPort: 8786}
          # Commands, because the kubelet cannot reach a pod's loopback address.
          startupProbe:
            exec:
              command:
                - python
                - -c
                - import sys, urllib.request; urllib.request.urlopen(sys.argv[1], timeout=5)
                - http://127.0.0.1:8787/health
            periodSeconds: 3
            timeoutSeconds: 10
            failureThreshold: 60
          livenessProbe:
            exec:
              command:
                - python
                - -c
                - import sys, urllib.request; urllib.request.urlopen(sys.argv[1], timeout=5)
                - http://127.0.0.1:8787/health
            periodSeconds: 30
            timeoutSeconds: 10
            failureThreshold: 6
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            limits: {memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tls, mountPath: /etc/hhg/tls, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: tls
          secret: {secretName: hhg-tls-scheduler, defaultMode: 0440}
        - name: tmp
          emptyDir: {sizeLimit: 1Gi}
