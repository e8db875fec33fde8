"""Each fault is caused for real, on real Ray, MLflow and an S3 server on loopback."""

import contextlib
import os
import shutil
import signal
import sys
from pathlib import Path

import boto3
import pytest
import yaml
from ray.cluster_utils import Cluster

from ccil_rllib.local_ray import offline
from tests.support import CCIL, QUICK_START, ROOT, ccil, wait_for
from tests.sweeps import cart
from tests.sweeps.support import (
    assert_carried_on,
    assert_mlflow_agrees,
    curves,
    free_port,
    in_background,
    mlflow_runs,
    results,
    under_way,
    wait_for_port,
    write_sweep,
)

pytestmark = pytest.mark.slow
LONG = {"steps": 60_000, "checkpoint_seconds": 0.5}


@pytest.mark.parametrize(("fault", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)])
def test_after_the_driver_is_stopped_the_same_command_carries_on(tmp_path, fault, status):
    arguments, out = write_sweep(tmp_path, seeds=[0, 1], max_concurrent=1, **LONG), tmp_path / "out"
    with under_way(arguments, out) as driver:
        wait_for(lambda: curves(out).get("delivery-ccil-seed1", "").count("\n") > 10)
        (os.killpg if fault == signal.SIGINT else os.kill)(driver.pid, fault)
        assert driver.wait() == status
        if fault != signal.SIGKILL:
            assert sorted(run.info.status for run in mlflow_runs(out)[1]) == ["FINISHED", "KILLED"]
        before = curves(out)
        assert "2 runs, 1 to do" in ccil(*arguments).stdout
    assert_carried_on(before, out)
    assert_mlflow_agrees(out)


def test_a_dead_rollout_worker_is_replaced(tmp_path):
    (tmp_path / "log.csv").write_text("episode,obs_0,action_0,cost\n" + "0,0,0.5,1\n" * 10)
    (fuse := tmp_path / "fuse").touch()
    ccil(
        *write_sweep(tmp_path, envs=[f"{cart.__file__}:dies_once"], demos="log.csv", skip_checks=True, workers=1),
        env={"CCIL_TEST_FUSE": str(fuse)},
        cwd=tmp_path,
    )
    assert not fuse.exists()
    assert results(tmp_path / "out").env_steps.tolist() == [2000]
    assert_mlflow_agrees(tmp_path / "out")


def test_a_trial_that_could_never_be_scheduled_is_refused(tmp_path):
    assert "could never be scheduled" in ccil(*write_sweep(tmp_path, workers=10_000), status=2).stderr


@contextlib.contextmanager
def s3_server():
    """Yields the URI of an empty bucket, and a client."""
    port, keys = free_port(), {"aws_access_key_id": "key", "aws_secret_access_key": "secret"}
    with in_background([sys.executable, "-m", "moto.server", "--host", "127.0.0.1", "--port", str(port)]):
        wait_for_port(port)
        client = boto3.client("s3", "us-east-1", endpoint_url=f"http://127.0.0.1:{port}", **keys)
        client.create_bucket(Bucket="sweeps")
        yield f"s3://key:hush-hush@sweeps/all?scheme=http&region=us-east-1&endpoint_override=127.0.0.1:{port}", client


@pytest.fixture
def cluster(monkeypatch):
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    with offline():
        head = {"num_cpus": 0, "include_dashboard": False}
        cluster = Cluster(initialize_head=True, head_node_args=head, enable_token_auth=False)
        yield cluster
        cluster.shutdown()


def test_a_run_too_large_for_a_cluster_of_unknown_limits_does_not_wait_in_silence(tmp_path):
    """As under KubeRay, no autoscaler runs on the head."""
    with offline():
        head = {"num_cpus": 1, "include_dashboard": False, "no_monitor": True}
        cluster, printed = (
            Cluster(initialize_head=True, head_node_args=head, enable_token_auth=False),
            tmp_path / "printed",
        )
        command = [*CCIL, *write_sweep(tmp_path, workers=3, skip_checks=True), "--address", cluster.address]
        try:
            with printed.open("w") as file, in_background(command, {"CCIL_STALL_SECONDS": "5"}, stdout=file):
                wait_for(
                    lambda: "needs 4 free CPUs, and the cluster has 1 in all" in " ".join(printed.read_text().split())
                )
                wait_for(lambda: "needs 4 free CPUs" in (tmp_path / "out/report/live.html").read_text())
        finally:
            cluster.shutdown()


def test_a_sweep_in_s3_survives_a_lost_node_and_the_loss_of_its_folder(tmp_path, cluster):
    node, out = cluster.add_node(num_cpus=1), tmp_path / "out"
    arguments = [*write_sweep(tmp_path, **LONG), "--address", cluster.address]
    assert "--storage" in ccil(*arguments, status=2).stderr
    with s3_server() as (uri, client):
        with under_way([*arguments, "--storage", uri], out) as driver:
            before = curves(out)
            cluster.remove_node(node, allow_graceful=False)
            assert not (out / "results.csv").read_text().count("finished")
            cluster.add_node(num_cpus=1)
            assert driver.wait() == 0
        assert_carried_on(before, out)
        assert_mlflow_agrees(out)
        keys = [item["Key"] for item in client.list_objects_v2(Bucket="sweeps")["Contents"]]
        assert [key for key in keys if "checkpoint" in key] == ["all/test/runs/delivery-ccil-seed0/checkpoint.npz"]
        saved = [client.get_object(Bucket="sweeps", Key=key)["Body"].read() for key in keys]
        saved += [path.read_bytes() for path in out.rglob("*") if path.is_file()]
        assert not any(b"hush-hush" in data for data in saved)

        rows = results(out)
        shutil.rmtree(out)
        assert "0 to do" in ccil(*arguments, "--storage", uri).stdout
        assert results(out).equals(rows)


def test_an_mlflow_outage_does_not_stop_a_sweep_and_what_was_missed_is_sent_later(tmp_path):
    port, out = free_port(), tmp_path / "out"
    uri, arguments = (
        f"http://me:hush-hush@127.0.0.1:{port}",
        write_sweep(tmp_path, seeds=[0, 1], max_concurrent=1, **LONG),
    )

    @contextlib.contextmanager
    def server():
        command = [sys.executable, "-m", "mlflow", "server", "--port", str(port), "--workers", "1"]
        store = ["--backend-store-uri", f"sqlite:///{tmp_path}/server.db"]
        with in_background([*command, *store], {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}, cwd=tmp_path):
            wait_for_port(port)
            yield

    with contextlib.ExitStack() as first_server:
        first_server.enter_context(server())
        with under_way(arguments, out, {"MLFLOW_TRACKING_URI": uri}) as driver:
            wait_for(lambda: any(run.data.metrics for run in mlflow_runs(out, uri)[1]))
            first_server.close()
            assert driver.wait() == 0
    assert results(out).status.tolist() == ["finished"] * 2
    with server():
        assert len(mlflow_runs(out, uri)[1]) == 1
        ccil(*arguments, env={"MLFLOW_TRACKING_URI": uri})
        assert_mlflow_agrees(out, uri)
    assert not (out / "mlflow.db").exists()
    assert "hush-hush" not in (out / "sweep.json").read_text() + (out / "ray.log").read_text()


def test_the_full_grid_at_a_tiny_step_count_gives_420_rows_and_420_mlflow_runs(tmp_path):
    settings = {"batch_size": 16, "num_envs": 1, **QUICK_START, "critic_warmup_batches": 0}
    settings |= {"max_updates": 1, "random_steps": 0, "evaluation_episodes": 1, "num_demonstrations": 1}
    grid = yaml.safe_load((ROOT / "tune_configs/fast.yaml").read_text())
    for own in grid["per_env"].values():
        own.pop("steps", None)
    Path(tmp_path, "grid.yaml").write_text(yaml.safe_dump(grid | {"name": "test", "steps": 32, "settings": settings}))
    with in_background([*CCIL, "sweep", "grid.yaml", "--out", "out"], cwd=tmp_path) as driver:
        assert driver.wait() == 0
    rows = results(tmp_path / "out")
    assert len(rows.query("status == 'finished'")) == 420
    assert rows.groupby("env").expert_cost.nunique().tolist() == [1] * 12
    assert_mlflow_agrees(tmp_path / "out")
