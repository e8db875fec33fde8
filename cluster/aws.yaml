# `ray up cluster/aws.yaml`, from the project's root. Read docs/cluster.md first.
cluster_name: ccil
auth_mode: token
max_workers: 8
idle_timeout_minutes: 5

provider:
  type: aws
  region: us-west-2
  cache_stopped_nodes: false
auth:
  ssh_user: ubuntu

head_node_type: head
available_node_types:
  head:
    resources: {CPU: 0} # it keeps the driver and MLflow, and takes no runs
    node_config:
      InstanceType: m6a.xlarge
      ImageId: &ubuntu resolve:ssm:/aws/service/canonical/ubuntu/server/24.04/stable/current/amd64/hvm/ebs-gp3/ami-id
      BlockDeviceMappings: &disk
        - {DeviceName: /dev/sda1, Ebs: {VolumeSize: 100}}
  spot:
    min_workers: 0
    max_workers: 8
    resources: {CPU: 16}
    node_config:
      InstanceType: c7a.4xlarge
      ImageId: *ubuntu
      BlockDeviceMappings: *disk
      InstanceMarketOptions: {MarketType: spot}
      IamInstanceProfile: {Name: ray-autoscaler-v1} # the head's, which may use S3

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
  - bash ~/ccil-rllib/cluster/install.sh boto3
head_setup_commands: []
worker_setup_commands: []
head_start_ray_commands:
  - ray stop
  - bash ~/ccil-rllib/cluster/start_mlflow.sh
  - ulimit -n 65536; ray start --head --port=6379 --dashboard-host=127.0.0.1 --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ulimit -n 65536; ray start --address=$RAY_HEAD_IP:6379
