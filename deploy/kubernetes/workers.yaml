apiVersion: apps/v1
kind: Deployment
metadata:
  name: worker
spec:
  replicas: 4
  selector:
    matchLabels: {app.kubernetes.io/name: hhg-tables, app.kubernetes.io/component: worker}
  template:
    metadata:
      labels: {app.kubernetes.io/name: hhg-tables, app.kubernetes.io/component: worker}
    spec:
      restartPolicy: Always # A worker that has lost the scheduler exits, with 0.
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: worker
          image: hhg-tables
          command:
            - dask
            - worker
            - tls://scheduler:8786
            - --host=$(POD_IP)
            - --worker-port=8788
            - --nanny-port=8789
            - --nthreads=4 # Keep it equal to the CPU request.
            - --death-timeout=60
            - --tls-ca-file=/etc/hhg/tls/ca.pem
            - --tls-cert=/etc/hhg/tls/worker.pem
            - --tls-key=/etc/hhg/tls/worker.key
            # Even without a dashboard Dask serves HTTP, by default on every interface.
            - --no-dashboard
            - --dashboard-address=127.0.0.1:8787
          env:
            - name: POD_IP
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
          envFrom:
            - secretRef: {name: hhg-store}
          ports:
            - {name: worker, containerPort: 8788}
            - {name: nanny, containerPort: 8789}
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
            requests: {cpu: "4", memory: 8Gi}
            limits: {memory: 8Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tls, mountPath: /etc/hhg/tls, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: tls
          secret: {secretName: hhg-tls-worker, defaultMode: 0440}
        - name: tmp
          emptyDir: {sizeLimit: 16Gi} # Rows spill here. Four of these hold the service's --max-staging-gb.
