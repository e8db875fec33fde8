"""Sweeps, servers and checks for the tests that use real Ray and MLflow."""

import contextlib
import io
import os
import signal
import socket
import subprocess
from urllib.parse import quote

import mlflow
import pandas as pd
import pytest
import yaml

from tests.support import CCIL, DELIVERY, DELIVERY_LOG, QUICK_START, wait_for

BRIEF = {**QUICK_START, "batch_size": 400, "num_envs": 8, "validation_share": 0, "evaluation_episodes": 5}


def write_sweep(folder, **keys):
    """Returns the command's arguments. The sweep's folder is `folder / "out"`."""
    content = {"name": "test", "envs": [DELIVERY], "demos": DELIVERY_LOG, "methods": ["ccil"], "steps": 2000}
    (folder / "sweep.yaml").write_text(yaml.safe_dump(content | {"settings": BRIEF, "checkpoint_seconds": 0} | keys))
    return ["sweep", str(folder / "sweep.yaml"), "--out", str(folder / "out")]


def results(out):
    return pd.read_csv(out / "results.csv", index_col="run")


def mlflow_runs(out, uri=None, name="test"):
    client = mlflow.MlflowClient(uri or f"sqlite:///{quote(str(out))}/mlflow.db")
    return client, client.search_runs([client.get_experiment_by_name(name).experiment_id])


def assert_mlflow_agrees(out, uri=None, name="test"):
    """One run per row, with its status and final score, and each point of its curve once."""
    rows, (client, runs) = results(out), mlflow_runs(out, uri, name)
    assert sorted(run.info.run_name for run in runs) == sorted(rows.index)
    for run in runs:
        row = rows.loc[run.info.run_name]
        assert run.info.status == row.status.upper()
        if row.status == "finished":
            assert run.data.metrics["cost"] == pytest.approx(row.cost)
        if row.status == "finished" and row.env_steps:
            curve = pd.read_csv(out / "runs" / run.info.run_name / "curve.csv")
            points = sorted(client.get_metric_history(run.info.run_id, "train/cost"), key=lambda point: point.step)
            assert [point.step for point in points] == curve.env_steps.tolist() == sorted(set(curve.env_steps))
            assert [point.value for point in points] == pytest.approx(curve.cost.tolist())


def curves(folder):
    return {path.parent.name: path.read_text() for path in folder.glob("runs/*/curve.csv")}


def assert_carried_on(before, out):
    """Rows hold their training time, so a run that began again would have other rows."""
    assert before
    for name, text in before.items():
        earlier, later = (pd.read_csv(io.StringIO(each), dtype=str) for each in (text, curves(out)[name]))
        pd.testing.assert_frame_equal(later[earlier.columns].head(len(earlier)), earlier)  # a validation adds columns
    assert set(results(out).status) == {"finished"}


@contextlib.contextmanager
def in_background(command, env=None, **options):
    """In a process group of its own, which ends with the block."""
    process = subprocess.Popen(command, env={**os.environ, **(env or {})}, start_new_session=True, **options)
    try:
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@contextlib.contextmanager
def under_way(arguments, folder, env=None, cwd=None):
    """Start a sweep, and yield its process once a run in `folder` has a checkpoint."""
    with in_background([*CCIL, *map(str, arguments)], env, cwd=cwd) as process:
        wait_for(lambda: process.poll() is not None or list(folder.glob("runs/*/curve.csv")))
        assert process.poll() is None
        yield process


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def wait_for_port(port):
    def answers():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    wait_for(answers)
