#!/usr/bin/env bash
# Rehearses docs/cluster.md with cluster/local.yaml on one Linux machine: `ray up` a head and a worker, run a sweep
# across both, kill the worker in the middle, fetch and view the sweep, `ray down`.
# Needs root, `make install`, iproute2, openssh-server, rsync and tmux.
#
# The laptop and both hosts get PID, mount and network namespaces of their own. So `ray stop` sees no other Ray,
# nothing outside is reachable, and every process ends with this script.
set -euo pipefail
cd "$(dirname "$0")/.."
ISOLATE=(unshare --pid --mount --net --fork --mount-proc --kill-child)

prepare() {
    export LAB=$(mktemp -d /var/tmp/ccil-lab.XXXXXX)
    trap 'rm -rf "$LAB"' EXIT
    echo "Downloading what the hosts will install."
    .venv/bin/pip download --quiet --constraint constraints.txt --dest "$LAB/wheels" . setuptools
    .venv/bin/pip download --quiet --no-deps --dest "$LAB/wheels" safety-gymnasium==1.0.0
    ssh-keygen -q -t ed25519 -N '' -f "$LAB/key"
    "${ISOLATE[@]}" bash cluster/rehearse_local.sh laptop
}

host() {
    local home=$LAB/host$1 python
    python=$(dirname "$(readlink -f .venv/bin/python)")
    mkdir -p "$home"
    echo 'source ~/.bashrc' > "$home/.profile"
    echo "export PATH=$python:\$PATH PIP_NO_INDEX=1 PIP_FIND_LINKS=$LAB/wheels" > "$home/.bashrc"
    echo "export RAY_worker_niceness=0" >> "$home/.bashrc"  # or whatever else the machine does starves the trials
    sed "/^root:/c root:x:0:0::$home:/bin/bash" /etc/passwd > "$LAB/passwd$1"
    mount --bind "$LAB/passwd$1" /etc/passwd
    for private in /tmp /run /dev/shm "$PWD"; do mount -t tmpfs -o size=8g tmpfs "$private"; done  # hides the checkout too
    mkdir /run/sshd
    until ip link show "eth$1" > /dev/null 2>&1; do sleep 0.1; done
    ip link set lo up
    ip address add "10.77.0.$1/24" dev "eth$1"
    ip link set "eth$1" up
    ip route add default via 10.77.0.1  # Ray finds its own address by looking up the route to a public one
    /usr/sbin/sshd -D -f /dev/null -h "$LAB/key" -o "AuthorizedKeysFile=$LAB/key.pub" -o StrictModes=no &
    wait
}

laptop() {
    mount -t tmpfs tmpfs /run
    mount -t tmpfs tmpfs /tmp
    mkdir "$LAB/laptop" "$LAB/shared"
    export HOME=$LAB/laptop RAY_TMPDIR=$LAB/laptop PATH=$PWD/.venv/bin:$PATH RAY_USAGE_STATS_ENABLED=0
    export MLFLOW_DISABLE_TELEMETRY=true
    ip link set lo up
    ip link add lab type bridge
    ip address add 10.77.0.1/24 dev lab
    ip link set lab up
    for number in 2 3; do
        "${ISOLATE[@]}" bash cluster/rehearse_local.sh host $number &
        until [ "$(readlink /proc/$!/ns/net)" != "$(readlink /proc/self/ns/net)" ]; do sleep 0.1; done
        ip link add "port$number" master lab up type veth peer name "eth$number" netns $!
    done
    local worker=$!

    local file=$LAB/local.yaml
    sed "s/YOUR_HEAD_IP/10.77.0.2/; s/YOUR_WORKER_IPS/10.77.0.3/; s/YOUR_USER/root/; s|YOUR_KEY_FILE|$LAB/key|" \
        cluster/local.yaml > "$file"
    on_head() { ssh -q -i "$LAB/key" -o StrictHostKeyChecking=no -o UserKnownHostsFile=/dev/null root@10.77.0.2 "source ~/.bashrc; $1"; }
    within() { local deadline=$((SECONDS + $1)); until on_head "$2"; do ((SECONDS < deadline)); sleep 10; done; }

    ray up --yes --no-config-cache "$file"
    within 900 '[ "$(ray list nodes --format json 2> /dev/null | grep -o ALIVE | wc -l)" = 2 ]'
    for port in 8265 5000; do
        if timeout 5 bash -c "< /dev/tcp/10.77.0.2/$port" 2> /dev/null; then echo "Port $port is exposed."; exit 1; fi
    done

    on_head 'ccil sweep ~/ccil-rllib/tune_configs/smoke.yaml --address auto --out ~/refused 2>&1 | grep "Give --storage"'
    ray exec "$file" --tmux \
        "ccil sweep ~/ccil-rllib/tune_configs/smoke.yaml --address auto --storage $LAB/shared --out ~/smoke; echo \$? > ~/status"
    within 900 '(($(grep -sc ,finished, ~/smoke/results.csv) >= 4))'
    on_head '[ ! -e ~/status ]'
    kill -KILL $worker  # its namespaces and all their processes end with it
    within 1800 '[ -s ~/status ]'
    ray rsync-down "$file" '~/smoke/' "$LAB/smoke"
    on_head '[ "$(cat ~/status)" = 0 ]' || { tail -50 "$LAB/smoke/ray.log"; exit 1; }
    within 120 'ray list nodes --format json | grep DEAD'
    on_head 'ray list actors --format json' > "$LAB/actors.json"
    on_head 'python -c "import mlflow; print(*mlflow.search_runs(experiment_names=[\"smoke\"]).status)"' > "$LAB/mlflow.txt"
    ccil report "$LAB/smoke"
    ray down --yes "$file"
    ccil ui "$LAB/smoke" --port 5001 &
    timeout 300 bash -c 'until (< /dev/tcp/127.0.0.1/5001) 2> /dev/null; do sleep 1; done'

    python - <<'CHECK'
import csv, json, os, pathlib
import mlflow
lab = pathlib.Path(os.environ["LAB"])
assert [row["status"] for row in csv.DictReader((lab / "smoke/results.csv").open())] == ["finished"] * 14
assert (lab / "mlflow.txt").read_text().split() == ["FINISHED"] * 14
actors = json.loads((lab / "actors.json").read_text())
assert len({actor["node_id"] for actor in actors if "Trial" in actor["class_name"] and actor["pid"]}) == 2, actors
assert [run.info.status for run in mlflow.MlflowClient("http://127.0.0.1:5001").search_runs(["1"])] == ["FINISHED"] * 14
print("The sweep began on both hosts and outlived the worker: 14 rows, and 14 runs in the head's MLflow and in the laptop's.")
CHECK
}

"${@:-prepare}"
