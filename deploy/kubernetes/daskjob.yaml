# A Dask cluster that lives for one run. It needs the Dask operator, the secret tlevy-store
# (STORE, and the AWS_ variables that reach it) and the secret tlevy-tls: see docs/clusters.md.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: tlevy
spec:
  job:
    spec:
      # The operator removes the workers once this pod has ended, and one that restarts never ends.
      restartPolicy: Never
      automountServiceAccountToken: false
      securityContext: &pod-security
        runAsNonRoot: true
        runAsUser: 1000
        fsGroup: 1000
        seccompProfile: {type: RuntimeDefault}
      volumes: &volumes
        - name: tls
          secret: {secretName: tlevy-tls, defaultMode: 0440}
      containers:
        - name: client
          image: &image registry.example.org/tlevy:latest
          args: [tlevy, run, run.toml, --output, $(STORE), --scheduler, $(DASK_SCHEDULER_ADDRESS)]
          env:
            - &tls {name: DASK_CONFIG, value: /tls}
            # In place of the tcp:// address that the operator would set.
            - &scheduler {name: DASK_SCHEDULER_ADDRESS, value: "tls://tlevy-scheduler:8786"}
            # The scheduler's pod may still be waiting for a node, or for the image.
            - {name: DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT, value: 15 minutes}
          envFrom: &store
            - secretRef: {name: tlevy-store}
          volumeMounts: &mounts
            - {name: tls, mountPath: /tls, readOnly: true}
          securityContext: &container-security
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          resources: &resources
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
  cluster:
    spec:
      scheduler:
        spec:
          automountServiceAccountToken: false
          securityContext: *pod-security
          volumes: *volumes
          containers:
            - name: scheduler
              image: *image
              args:
                [dask, scheduler, --host, "tls://$(POD_IP):8786", --dashboard-address, "127.0.0.1:0"]
              env: &env
                - *tls
                - *scheduler
                - name: POD_IP
                  valueFrom: {fieldRef: {fieldPath: status.podIP}}
              ports:
                - {name: tcp-comm, containerPort: 8786, protocol: TCP}
              volumeMounts: *mounts
              securityContext: *container-security
              resources: *resources
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: tlevy
            dask.org/component: scheduler
          ports:
            - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
      worker:
        replicas: 8
        spec:
          automountServiceAccountToken: false
          securityContext: *pod-security
          volumes: *volumes
          containers:
            - name: worker
              image: *image
              args:
                - dask
                - worker
                - $(DASK_SCHEDULER_ADDRESS)
                - --name=$(DASK_WORKER_NAME)
                - --host=$(POD_IP)
                - --nthreads=1
                - --dashboard-address=127.0.0.1:0
              env: *env
              envFrom: *store
              volumeMounts: *mounts
              securityContext: *container-security
              resources: *resources
---
# Only the pods of this run reach its scheduler and its workers.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: tlevy
spec:
  podSelector:
    matchLabels: {dask.org/cluster-name: tlevy}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {dask.org/cluster-name: tlevy}
