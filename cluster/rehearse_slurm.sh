#!/usr/bin/env bash
# Rehearses cluster/slurm.sbatch under a real Slurm on one Linux machine, with two nodes: the job, which has its
# own --mem, is requeued from outside, then warned of its time limit, and then finishes. Needs root, `make install`,
# iproute2, munge, slurmctld, slurmd and slurm-client.
#
# It has PID, mount, network and host name namespaces of its own. So nothing outside is reachable, the machine's own
# Slurm is left alone, and every process ends with this script.
set -euo pipefail
cd "$(dirname "$0")/.."

prepare() {
    export LAB=$(mktemp -d /var/tmp/ccil-slurm.XXXXXX)
    trap 'rm -rf "$LAB"' EXIT
    unshare --pid --mount --net --uts --fork --mount-proc --kill-child bash cluster/rehearse_slurm.sh rehearse
}

start_slurm() {
    for private in /tmp /run /dev/shm; do mount -t tmpfs tmpfs "$private"; done
    hostname lab
    ip link set lo up
    ip address add 10.77.0.2/32 dev lo
    printf '127.0.0.1 localhost\n10.77.0.2 lab\n' > "$LAB/hosts"
    mount --bind "$LAB/hosts" /etc/hosts
    mkdir /run/munge "$LAB/state"
    mungekey --create --keyfile "$LAB/munge.key"
    munged --force --key-file "$LAB/munge.key" --log-file "$LAB/munge.log" --seed-file "$LAB/munge.seed"
    export SLURM_CONF=$LAB/slurm.conf
    cat > "$SLURM_CONF" <<CONF
ClusterName=lab
SlurmctldHost=lab
AuthInfo=cred_expire=10
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
StateSaveLocation=$LAB/state
SlurmctldLogFile=$LAB/slurmctld.log
SlurmdSpoolDir=$LAB/spool-%n
SlurmdLogFile=$LAB/slurmd-%n.log
SlurmdPidFile=/run/slurmd-%n.pid
MessageTimeout=60
NodeName=node[1-2] NodeHostname=lab Port=[6821-6822] CPUs=2 RealMemory=4096
PartitionName=lab Nodes=ALL Default=YES
CONF
    slurmctld
    for node in node1 node2; do slurmd -N $node; done
    timeout 120 bash -c 'until [ "$(sinfo --noheader --Node --format=%t | grep -cx idle)" = 2 ]; do sleep 1; done'
}

within() {
    local deadline=$((SECONDS + $1))
    until eval "$2"; do
        if ((SECONDS > deadline)) || scontrol show job "$job" | grep -q JobState=FAILED; then
            echo "Gave up waiting for: $2"
            tail -n 30 "$LAB"/{job.out,slurm*.log,out/ray.log}
            exit 1
        fi
        sleep 1
    done
}

rehearse() {
    start_slurm
    export HOME=$LAB PATH=$PWD/.venv/bin:$PATH
    echo '{}' > ~/ray_bootstrap_config.yaml  # or Ray asks the clouds' metadata addresses where it runs
    cat > "$LAB/van.yaml" <<SWEEP
envs: [$PWD/examples/delivery.py]
demos: $PWD/examples/delivery.csv
methods: [ccil]
seeds: [0, 1]
recipe: paper
steps: 80000
checkpoint_seconds: 0
SWEEP
    sbatch --test-only --cpus-per-task=2 --mem-per-cpu=2G cluster/slurm.sbatch
    job=$(sbatch --parsable --cpus-per-task=2 --mem=3G --output="$LAB/job.out" cluster/slurm.sbatch "$LAB/van.yaml" "$LAB/out")
    points() { cat "$LAB"/out.storage/van/runs/*/curve.csv 2> /dev/null | wc -l; }
    starts() { grep -c "Ray is up on 2 of 2" "$LAB/job.out"; }

    within 900 '(($(points) >= 6))'
    cp -r "$LAB/out.storage/van/runs" "$LAB/before"
    scontrol requeue "$job"
    within 900 '(($(starts) == 2))'
    reached=$(points)
    within 900 '(($(points) > reached))'
    scancel --batch --signal=USR1 "$job"
    within 1800 'scontrol show job "$job" | grep -qE "JobState=(COMPLETED|FAILED)"'
    cat "$LAB/job.out"
    grep -q "allow 1 of its 2 CPUs" "$LAB/job.out"
    scontrol show job "$job" | grep -E "Restarts=2 .*ExitCode=0:0"

    python - <<'CHECK'
import csv, os, pathlib
import mlflow
lab = pathlib.Path(os.environ["LAB"])
rows = list(csv.DictReader((lab / "out/results.csv").open()))
assert [row["status"] for row in rows] == ["finished"] * 2
for before in lab.glob("before/*/curve.csv"):  # rows hold their timings, so a run that began again would have others
    after = csv.DictReader((lab / "out/runs" / before.parent.name / "curve.csv").open())
    assert all(a["train_seconds"] == b["train_seconds"] for a, b in zip(csv.DictReader(before.open()), after))
runs = mlflow.MlflowClient(f"sqlite:///{lab}/out/mlflow.db").search_runs(["1"])
assert sorted(run.data.metrics["r_pen"] for run in runs) == sorted(float(row["r_pen"]) for row in rows)
print("The sweep carried on after both requeues: 2 rows, and the same 2 runs in MLflow.")
CHECK
}

"${@:-prepare}"
