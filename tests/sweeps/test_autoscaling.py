"""Ray's own autoscaler, with its provider that starts workers on this machine, under a head with no CPUs."""

import contextlib
import math
import os
import signal
import sys
import tempfile

import psutil
import pytest
import yaml

from ccil_rllib.local_ray import choose_token
from ccil_rllib.sweeps.autoscaler import worker_cpus
from tests.support import CCIL, ccil, wait_for
from tests.sweeps import cart
from tests.sweeps.support import (
    assert_carried_on,
    curves,
    free_port,
    in_background,
    results,
    under_way,
    wait_for_port,
    write_sweep,
)
from tests.sweeps.test_cluster_files import prepared

RAY = "from ccil_rllib.local_ray import offline\nfrom ray.scripts.scripts import main\nwith offline(): main()"


def test_the_cluster_files_say_how_far_they_can_grow():
    assert worker_cpus(prepared("aws")) == worker_cpus(prepared("gcp")) == [16] * 8
    assert worker_cpus(prepared("local")) == [math.inf]
    assert worker_cpus(prepared("aws") | {"max_workers": 0}) == []


@pytest.fixture(params=["1", "0"], ids=["autoscaler 2", "autoscaler 1"])
def cluster(request, tmp_path, monkeypatch):
    """Yields the head's process and the arguments that join it. Version 2 is the one that `ray up` starts."""
    port = free_port()
    # Named as an external provider because Ray's wheel lacks the defaults that `type: fake_multinode` loads.
    provider = {
        "type": "external",
        "module": "ray.autoscaler._private.fake_multi_node.node_provider.FakeMultiNodeProvider",
    }
    provider |= {"use_node_id_as_ip": True, "gcs_address": f"127.0.0.1:{port}"}
    provider |= {"disable_node_updaters": True, "disable_launch_config_check": True}
    worker = {
        "resources": {"CPU": 2, "object_store_memory": 10**8},
        "node_config": {},
        "min_workers": 0,
        "max_workers": 1,
    }
    types = {"ray.head.default": {"resources": {"CPU": 0}, "node_config": {}, "max_workers": 0}, "worker": worker}
    config = prepared("aws") | {"provider": provider, "max_workers": 1, "file_mounts": {}}
    config |= {"head_node_type": "ray.head.default", "available_node_types": types}
    (tmp_path / "cluster.yaml").write_text(yaml.safe_dump(config | {key: [] for key in config if "commands" in key}))
    choose_token()
    monkeypatch.setenv("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")  # drivers take the loopback address too
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        monkeypatch.setenv("RAY_TMPDIR", scratch)
        env = {"RAY_FAKE_CLUSTER": "1", "RAY_enable_autoscaler_v2": request.param, "AUTOSCALER_UPDATE_INTERVAL_S": "1"}
        env |= {"RAY_CLOUD_INSTANCE_ID": "f" * 51 + "00000", "RAY_NODE_TYPE_NAME": "ray.head.default"}
        env |= {"RAY_health_check_period_ms": "1000", "AUTOSCALER_HEARTBEAT_TIMEOUT_S": "15"}
        options = ["--head", "--block", "--num-cpus=0", f"--port={port}", "--include-dashboard=false"]
        options += [f"--ray-client-server-port={free_port()}", "--object-store-memory=100000000"]
        command = [sys.executable, "-c", RAY, "start", *options, f"--autoscaling-config={tmp_path}/cluster.yaml"]
        with in_background(command, env, cwd=scratch) as process:
            head = psutil.Process(process.pid)
            wait_for_port(port)
            wait_for(lambda: os.path.exists(f"{scratch}/ray/ray_current_cluster"))  # noqa: PTH110
            try:
                yield head, ["--address", f"127.0.0.1:{port}"]
            finally:
                for child in head.children(recursive=True):
                    with contextlib.suppress(psutil.NoSuchProcess):
                        child.kill()


def workers(head):
    """The autoscaler starts them, so they are the raylets that are not the head's own children."""
    raylets = [child for child in head.children(recursive=True) if child.name() == "raylet"]
    return [raylet for raylet in raylets if raylet.ppid() != head.pid and raylet.status() != psutil.STATUS_ZOMBIE]


@pytest.mark.slow
def test_a_sweep_grows_the_cluster_from_zero(cluster, tmp_path):
    (head, join), storage = cluster, ["--storage", tmp_path / "storage"]
    assert "--storage" in ccil(*write_sweep(tmp_path), *join, status=2).stderr
    assert "has at most 2:" in ccil(*write_sweep(tmp_path, workers=2), *join, *storage, status=2).stderr
    assert not workers(head)
    assert "1 of 1 runs finished" in ccil(*write_sweep(tmp_path), *join, *storage).stdout


@pytest.mark.slow
@pytest.mark.parametrize("cluster", ["1"], indirect=True)
def test_a_sweep_outlives_its_only_worker(cluster, tmp_path):
    """Under version 1 this provider's nodes stay "uninitialized", and such a node is never found dead."""
    (head, join), storage, out = cluster, ["--storage", tmp_path / "storage"], tmp_path / "out"
    keys = {"envs": [cart.__file__], **cart.write_inputs(tmp_path), "workers": 1, "steps": 40_000}
    with under_way([*write_sweep(tmp_path, **keys), *join, *storage], out, cwd=tmp_path) as driver:
        (worker,), before = workers(head), curves(out)
        for process in [worker, *worker.children(recursive=True)]:
            process.send_signal(signal.SIGKILL)
        assert "finished" not in (out / "results.csv").read_text()
        assert driver.wait(600) == 0
    assert_carried_on(before, out)
    assert results(out).env_steps.min() >= 40_000


@pytest.mark.slow
@pytest.mark.parametrize("cluster", ["1"], indirect=True)
def test_a_worker_that_joins_later_with_another_copy_of_the_storage_stops_the_sweep(cluster, tmp_path):
    arguments = [*write_sweep(tmp_path), *cluster[1], "--storage", str(tmp_path / "storage")]
    with (tmp_path / "errors").open("w") as errors, in_background([*CCIL, *arguments], stderr=errors) as driver:
        wait_for((tmp_path / "out/sweep.json").exists)
        (tmp_path / "storage/test/.shared").write_text("left by an earlier sweep")
        assert driver.wait(600) == 2
    assert "the sweep's files are not there" in (tmp_path / "errors").read_text()
    assert not list(tmp_path.glob("storage/test/runs/*"))
