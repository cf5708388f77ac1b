# One fit on a cluster that the Dask operator starts and removes. See docs/clusters.md.
# Set the image and the two URLs. The secret `spcacd-storage` holds the AWS_* credentials.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: spcacd
spec:
  job:
    spec:
      restartPolicy: Never  # a mistake would fail for ever; spcacd-retry repeats only what may pass
      automountServiceAccountToken: false
      containers:
        - name: job
          image: &image spcacd-dask:latest
          imagePullPolicy: IfNotPresent
          args: [spcacd-retry, spcacd, fit, "s3://my-bucket/edges/", -o, "s3://my-bucket/out",
                 --scheduler, $(DASK_SCHEDULER_ADDRESS)]
          env:
            - {name: DASK_SCHEDULER_ADDRESS, value: "tcp://spcacd-scheduler:8786"}
            - {name: DASK_SPCACD__CONNECT_TIMEOUT, value: 120s}
          envFrom: &storage
            - secretRef: {name: spcacd-storage}
          resources: &memory
            requests: {cpu: "2", memory: 8Gi}
            limits: {memory: 8Gi}
          securityContext: &unprivileged
            runAsNonRoot: true
            allowPrivilegeEscalation: false
  cluster:
    spec:
      worker:
        replicas: 4
        spec:
          automountServiceAccountToken: false
          containers:
            - name: worker
              image: *image
              imagePullPolicy: IfNotPresent
              args: [dask, worker, $(DASK_SCHEDULER_ADDRESS), --name, $(DASK_WORKER_NAME), --nworkers, "1",
                     --nthreads, "2", --memory-limit, 8GiB, --dashboard-address, "127.0.0.1:0"]
              envFrom: *storage
              resources: *memory
              securityContext: *unprivileged
      scheduler:
        spec:
          automountServiceAccountToken: false
          containers:
            - name: scheduler
              image: *image
              imagePullPolicy: IfNotPresent
              args: [dask, scheduler, --host, $(POD_IP), --port, "8786", --dashboard-address, "127.0.0.1:0"]
              env:
                - name: POD_IP
                  valueFrom: {fieldRef: {fieldPath: status.podIP}}
              ports:
                - {name: tcp-comm, containerPort: 8786, protocol: TCP}
                - {name: http-dashboard, containerPort: 8787, protocol: TCP}  # the operator looks it up
              readinessProbe:
                tcpSocket: {port: tcp-comm}
              resources:
                requests: {cpu: "1", memory: 4Gi}
                limits: {memory: 4Gi}
              securityContext: *unprivileged
        service:
          type: ClusterIP  # never a NodePort or LoadBalancer: whoever reaches a scheduler can run code on it
          selector:
            dask.org/cluster-name: spcacd
            dask.org/component: scheduler
          ports:
            - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
            - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
---
# Only the job's own pods may connect to each other.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: spcacd
spec:
  podSelector: &ours
    matchLabels: {dask.org/cluster-name: spcacd}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector: *ours
