# A sweep as a KubeRay job, with its storage and an MLflow server that outlives it. Read docs/cluster.md first.
# Replace ccil-rllib:latest, in all three places, with the image that you built from cluster/Dockerfile.
apiVersion: v1
kind: PersistentVolumeClaim
metadata: {name: ccil-sweeps}
spec:
  accessModes: [ReadWriteMany] # every node reads and writes it; add the storageClassName of one with working locks
  resources: {requests: {storage: 50Gi}}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata: {name: ccil-mlflow}
spec:
  accessModes: [ReadWriteOnce]
  resources: {requests: {storage: 20Gi}}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: ccil-mlflow}
spec:
  strategy: {type: Recreate} # SQLite takes one server
  selector: {matchLabels: {app: ccil-mlflow}}
  template:
    metadata: {labels: {app: ccil-mlflow}}
    spec:
      securityContext: {runAsNonRoot: true, fsGroup: 1000}
      containers:
        - name: mlflow
          image: ccil-rllib:latest
          command: [mlflow, server]
          args:
            - --host=0.0.0.0
            - --port=5000
            - --workers=1
            - --allowed-hosts=ccil-mlflow:5000,localhost:*,127.0.0.1:*
            - --backend-store-uri=sqlite:////mlflow/mlflow.db
            - --artifacts-destination=/mlflow/artifacts
          env: [{name: MLFLOW_SERVER_ENABLE_JOB_EXECUTION, value: "false"}]
          readinessProbe: {httpGet: {path: /health, port: 5000}}
          resources: {requests: {cpu: 250m, memory: 1Gi}}
          volumeMounts: [{name: mlflow, mountPath: /mlflow}]
      volumes: [{name: mlflow, persistentVolumeClaim: {claimName: ccil-mlflow}}]
---
apiVersion: v1
kind: Service
metadata: {name: ccil-mlflow}
spec:
  selector: {app: ccil-mlflow}
  ports: [{port: 5000}]
---
# MLflow asks for no password, so only a Ray head, where the sweep's driver runs, may reach it.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: ccil-mlflow}
spec:
  podSelector: {matchLabels: {app: ccil-mlflow}}
  ingress: [{from: [{podSelector: {matchLabels: {ray.io/node-type: head}}}]}]
---
apiVersion: ray.io/v1
kind: RayJob
metadata: {name: ccil}
spec:
  entrypoint: ccil sweep /home/ccil/tune_configs/smoke.yaml --address auto --storage /sweeps/storage --out /sweeps/smoke
  backoffLimit: 2 # a new cluster carries on from the checkpoints
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: 2.61.0
    authOptions: {mode: token}
    enableInTreeAutoscaling: true
    headGroupSpec:
      rayStartParams: {num-cpus: "0"} # it keeps the driver, and takes no runs
      template:
        spec:
          securityContext: {runAsNonRoot: true, fsGroup: 1000}
          containers:
            - name: ray-head
              image: ccil-rllib:latest
              env: [{name: MLFLOW_TRACKING_URI, value: "http://ccil-mlflow:5000"}]
              resources: {limits: {cpu: "2", memory: 6Gi}}
              volumeMounts: [{name: sweeps, mountPath: /sweeps}]
          volumes: [{name: sweeps, persistentVolumeClaim: {claimName: ccil-sweeps}}]
    workerGroupSpecs:
      - groupName: runs
        replicas: 0
        minReplicas: 0
        maxReplicas: 8
        rayStartParams: {}
        template:
          spec:
            securityContext: {runAsNonRoot: true, fsGroup: 1000}
            containers:
              - name: ray-worker
                image: ccil-rllib:latest
                resources: {limits: {cpu: "8", memory: 16Gi}}
                volumeMounts: [{name: sweeps, mountPath: /sweeps}]
            volumes: [{name: sweeps, persistentVolumeClaim: {claimName: ccil-sweeps}}]
