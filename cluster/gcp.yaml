# `ray up cluster/gcp.yaml`, from the project's root. Replace YOUR-PROJECT twice, and read docs/cluster.md first.
cluster_name: ccil
auth_mode: token
max_workers: 8
idle_timeout_minutes: 5

provider:
  type: gcp
  region: us-west1
  availability_zone: us-west1-a
  project_id: YOUR-PROJECT
auth:
  ssh_user: ubuntu

head_node_type: head
available_node_types:
  head:
    resources: {CPU: 0} # it keeps the driver and MLflow, and takes no runs
    node_config:
      machineType: n2d-standard-4
      disks: &disk
        - boot: true
          autoDelete: true
          type: PERSISTENT
          initializeParams:
            diskSizeGb: 100
            sourceImage: projects/ubuntu-os-cloud/global/images/family/ubuntu-2404-lts-amd64
  spot:
    min_workers: 0
    max_workers: 8
    resources: {CPU: 16}
    node_config:
      machineType: t2d-standard-16
      disks: *disk
      scheduling:
        provisioningModel: SPOT
        instanceTerminationAction: DELETE # Ray forgets a stopped machine, and its disk would stay billed
        onHostMaintenance: TERMINATE
        automaticRestart: false
      serviceAccounts: # the head's, which may use Cloud Storage
        - email: ray-autoscaler-sa-v1@YOUR-PROJECT.iam.gserviceaccount.com
          scopes: [https://www.googleapis.com/auth/cloud-platform]

file_mounts:
  ~/ccil-rllib/ccil_rllib: ccil_rllib
  ~/ccil-rllib/cluster: cluster
  ~/ccil-rllib/examples: examples
  ~/ccil-rllib/tune_configs: tune_configs
  ~/ccil-rllib/constraints.txt: constraints.txt
  ~/ccil-rllib/pyproject.toml: pyproject.toml
  ~/ccil-rllib/LICENSE: LICENSE
  ~/ccil-rllib/README.md: README.md
rsync_exclude: ["**/__pycache__"]

# Ray fills any of these lists that is left out with its own defaults.
initialization_commands:
  - cloud-init status --wait || true
  - which python3.11 || (sudo add-apt-repository -y ppa:deadsnakes/ppa && sudo apt-get install -y python3.11-venv tmux)
setup_commands:
  - bash ~/ccil-rllib/cluster/install.sh google-api-python-client
head_setup_commands: []
worker_setup_commands: []
head_start_ray_commands:
  - ray stop
  - bash ~/ccil-rllib/cluster/start_mlflow.sh
  - ulimit -n 65536; ray start --head --port=6379 --dashboard-host=127.0.0.1 --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ulimit -n 65536; ray start --address=$RAY_HEAD_IP:6379
