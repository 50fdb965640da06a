apiVersion: apps/v1
kind: Deployment
metadata:
  name: runner
spec:
  replicas: 1
  strategy: { type: Recreate }
  selector:
    matchLabels: { app.kubernetes.io/name: runner }
  template:
    metadata:
      labels: { app.kubernetes.io/name: runner }
    spec:
      serviceAccountName: priceopt
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: runner
          image: priceopt
          # The reports listen on the pod's loopback, which `kubectl port-forward` reaches.
          args: [priceopt, serve, $(ROOT), --report-port, "4201", --scheduler, $(SCHEDULER)]
          envFrom:
            - configMapRef: { name: priceopt }
            - configMapRef: { name: dask-tls, optional: true }
            - secretRef: { name: aws, optional: true }
          env:
            - { name: PREFECT_API_URL, value: "http://prefect:4200/api" }
            - name: PREFECT_API_AUTH_STRING
              valueFrom:
                secretKeyRef: { name: prefect, key: login }
            - name: PRICEOPT_WEBHOOK_URL
              valueFrom:
                secretKeyRef: { name: webhook, key: url, optional: true }
          resources:
            requests: { cpu: 500m, memory: 2Gi }
            limits: { memory: 4Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: tmp, mountPath: /tmp }
            - { name: dask-tls, mountPath: /etc/dask-tls, readOnly: true }
      volumes:
        - { name: tmp, emptyDir: {} }
        - name: dask-tls
          secret: { secretName: dask-tls, optional: true, defaultMode: 288 } # 0440
