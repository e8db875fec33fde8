#!/usr/bin/env bash
# A sweep on a Slurm allocation. With the project's .venv active, from a folder that all nodes share:
#
#     sbatch --partition=NAME --nodes=4 --mem=32G cluster/slurm.sbatch tune_configs/fast.yaml runs/fast
#
# Give --mem or --mem-per-cpu, at about 2G for each CPU. Slurm refuses both, so this file sets neither.
# Further arguments go to `ccil sweep`. A requeued job carries on from the checkpoints. See docs/cluster.md.
#SBATCH --job-name=ccil
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --time=12:00:00
#SBATCH --signal=B:USR1@180
#SBATCH --requeue
#SBATCH --no-kill
#SBATCH --open-mode=append
set -euo pipefail
set -m  # or the sweep, which runs in the background, would ignore SIGINT

if (($# < 2)); then echo "Usage: sbatch slurm.sbatch FILE.yaml OUT [OPTION ...]" >&2; exit 2; fi
if ! command -v ccil > /dev/null; then echo "Activate the project's .venv before sbatch." >&2; exit 2; fi
file=$1 out=$(realpath -m "$2") cpus=${SLURM_CPUS_PER_TASK:-1} restarts=${SLURM_RESTART_COUNT:-0}
storage=$out.storage
shift 2
# A partition's default memory may be too little for a run on each CPU. Ray takes about 2 GB, and a run about 1.
megabytes=${SLURM_MEM_PER_NODE:-$((${SLURM_MEM_PER_CPU:-0} * cpus))} slots=$cpus
if ((megabytes > 0 && megabytes < 2048 + 1024 * cpus)); then
    slots=$((megabytes > 3072 ? (megabytes - 2048) / 1024 : 1))
    echo "$megabytes MB a node allow $slots of its $cpus CPUs to be used. Give sbatch a larger --mem for more."
fi
ccil sweep "$file" --dry-run "$@" | tail -n 1  # a mistake ends the job before Ray starts

# Other users may share the nodes, so this Ray has a token, ports and a temporary folder of its own.
export RAY_AUTH_MODE=token RAY_AUTH_TOKEN_PATH=$storage/token-$SLURM_JOB_ID RAY_TMPDIR=/tmp/ccil-$SLURM_JOB_ID-$restarts
export RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=nowhere MLFLOW_DISABLE_TELEMETRY=true
unset RAY_ADDRESS RAY_AUTH_TOKEN
# Without this file, Ray's head asks the clouds' metadata addresses where it runs.
[ -e ~/ray_bootstrap_config.yaml ] || echo '{}' > ~/ray_bootstrap_config.yaml
mkdir -p "$storage"
(umask 077; python -c 'import secrets; print(secrets.token_hex(32))' > "$RAY_AUTH_TOKEN_PATH")
trap 'rm -rf "$RAY_AUTH_TOKEN_PATH" "$RAY_TMPDIR"' EXIT
free_port() { python -c 'import socket; print(socket.create_server(("", 0)).getsockname()[1])'; }
port=$(free_port)
address=$(hostname):$port

# Each node's Ray is a job step, which Slurm ends with the job. `ray stop` would also end the user's other jobs' Ray.
start_ray() {
    srun --nodes=1 --ntasks=1 --cpus-per-task="$cpus" --nodelist="$1" --overlap \
        ray start --block --num-cpus="$slots" --object-store-memory=$((2 ** 30)) \
        --min-worker-port=0 --max-worker-port=0 --dashboard-agent-listen-port=0 "${@:2}" > /dev/null &
}
start_ray "$SLURMD_NODENAME" --head --port="$port" --ray-client-server-port="$(free_port)" --include-dashboard=false
head=$!
until (: < "/dev/tcp/${address/://}") 2> /dev/null; do
    kill -0 $head 2> /dev/null || { echo "Ray did not start on $SLURMD_NODENAME." >&2; exit 1; }
    sleep 1
done
for node in $(scontrol show hostnames "$SLURM_JOB_NODELIST"); do
    [ "$node" = "$SLURMD_NODENAME" ] || start_ray "$node" --address="$address"
done
python - "$address" "$SLURM_JOB_NUM_NODES" <<'WAIT'
import sys, time, ray
ray.init(sys.argv[1], logging_level="ERROR")
deadline = time.monotonic() + 300
while (joined := sum(node["Alive"] for node in ray.nodes())) < int(sys.argv[2]) and time.monotonic() < deadline:
    time.sleep(1)
print(f"Ray is up on {joined} of {sys.argv[2]} nodes.")
WAIT

ccil sweep "$file" --address "$address" --storage "$storage" --out "$out" "$@" &
sweep=$! time_is_up=0 status=0
trap 'time_is_up=1; kill -INT $sweep 2> /dev/null || true' USR1
wait $sweep || status=$?
if ((time_is_up)); then
    status=0
    wait $sweep || status=$?
    if ((status > 128 && restarts < ${CCIL_MAX_REQUEUES:-10})); then
        echo "The time limit is near. The job goes back into the queue, and will carry on."
        scontrol requeue "$SLURM_JOB_ID"
    fi
fi
exit $status
