# Fill the store with no Dask scheduler. Apply this once create-job.yaml is complete.
apiVersion: batch/v1
kind: Job
metadata:
  name: tlevy-fill
spec:
  completionMode: Indexed
  completions: 16  # the N of --shard, below
  parallelism: 16
  backoffLimit: 16
  podFailurePolicy:
    rules:
      # A pre-empted pod is replaced, and does not count as a failure.
      - action: Ignore
        onPodConditions:
          - {type: DisruptionTarget, status: "True"}
  template:
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: tlevy
          image: registry.example.org/tlevy:latest
          args: [tlevy, resume, $(STORE), --shard, $(JOB_COMPLETION_INDEX)/16]
          envFrom:
            - secretRef: {name: tlevy-store}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {cpu: "1", memory: 2Gi}
