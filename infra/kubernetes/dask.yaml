# The Dask operator makes the Service "priceopt-scheduler" and a Deployment for the scheduler and each worker.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: priceopt
spec:
  scheduler:
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: &pod-security
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: scheduler
          image: priceopt
          args: [dask, scheduler, --port, "8786", --no-dashboard, --dashboard-address, ":8787"]
          envFrom:
            - configMapRef: { name: dask-tls, optional: true }
          env:
            # What the probes and the operator need, and not the proxy to the workers.
            - name: DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES
              value: '["distributed.http.health", "distributed.http.scheduler.api"]'
          # The operator finds the ports by these names.
          ports:
            - { name: tcp-comm, containerPort: 8786 }
            - { name: http-dashboard, containerPort: 8787 }
          readinessProbe:
            httpGet: { path: /health, port: http-dashboard }
            timeoutSeconds: 10
          resources:
            requests: { cpu: 500m, memory: 1Gi }
            limits: { memory: 2Gi }
          securityContext: &container-security
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts: &mounts
            - { name: tmp, mountPath: /tmp }
            - { name: dask-tls, mountPath: /etc/dask-tls, readOnly: true }
      volumes: &volumes
        - { name: tmp, emptyDir: {} }
        - name: dask-tls
          secret: { secretName: dask-tls, optional: true, defaultMode: 288 } # 0440
    service:
      type: ClusterIP
      selector: { dask.org/cluster-name: priceopt, dask.org/component: scheduler }
      ports:
        - { name: tcp-comm, port: 8786, targetPort: tcp-comm }
        - { name: http-dashboard, port: 8787, targetPort: http-dashboard }
  worker:
    replicas: 2
    spec:
      serviceAccountName: priceopt
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: *pod-security
      containers:
        - name: worker
          image: priceopt
          # The operator sets DASK_WORKER_NAME, and retires workers by it.
          # Keep --memory-limit equal to the pod's. Without it, Dask allows a worker only one core's share of that.
          args:
            [dask, worker, $(SCHEDULER), --nthreads, "1", --memory-limit, 4GiB, --no-dashboard, --name, $(DASK_WORKER_NAME)]
          envFrom:
            - configMapRef: { name: priceopt }
            - configMapRef: { name: dask-tls, optional: true }
            - secretRef: { name: aws, optional: true }
          resources:
            requests: { cpu: "1", memory: 4Gi }
            limits: { memory: 4Gi }
          securityContext: *container-security
          volumeMounts: *mounts
      volumes: *volumes
