# `ray up cluster/local.yaml`, from the project's root, for a lab's own machines. Replace the four YOUR_ values.
# Each machine needs sshd on port 22, rsync, tmux and the same python3.11. `ray up` and `ray down` end every Ray
# process of that user on them.
cluster_name: ccil
auth_mode: token

provider:
  type: local
  head_ip: YOUR_HEAD_IP
  worker_ips: [YOUR_WORKER_IPS]
auth:
  ssh_user: YOUR_USER
  ssh_private_key: YOUR_KEY_FILE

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
initialization_commands: []
setup_commands:
  - bash ~/ccil-rllib/cluster/install.sh
head_setup_commands: []
worker_setup_commands: []
head_start_ray_commands:
  - ray stop
  - bash ~/ccil-rllib/cluster/start_mlflow.sh
  # Ray's second autoscaler never starts a local provider's workers.
  - ulimit -n 65536; RAY_enable_autoscaler_v2=0 ray start --head --port=6379 --dashboard-host=127.0.0.1 --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ulimit -n 65536; ray start --address=$RAY_HEAD_IP:6379
