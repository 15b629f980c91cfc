# Create the store that indexed-job.yaml fills. It needs the secret tlevy-store (STORE, and the
# AWS_ variables that reach it): see docs/clusters.md.
apiVersion: batch/v1
kind: Job
metadata:
  name: tlevy-create
spec:
  backoffLimit: 3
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
          args: [tlevy, create, run.toml, --output, $(STORE)]
          envFrom:
            - secretRef: {name: tlevy-store}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {cpu: "1", memory: 2Gi}
