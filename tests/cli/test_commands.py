"""One run from the command line, and what a user does with it."""

import json
import os
import signal
import subprocess
import sys

import imageio.v2 as imageio
import numpy as np
import onnxruntime
import pandas as pd
import pytest

from ccil_rllib import archive, load_demonstrations, load_policy
from ccil_rllib.runs.processor import processor
from tests.support import CCIL, DELIVERY, DELIVERY_LOG, QUICK_FLAGS, TOYS, ccil, wait_for

TRAIN = ["train", "--env", DELIVERY, "--demos", DELIVERY_LOG, *QUICK_FLAGS]
LOG = pd.read_csv(DELIVERY_LOG).groupby("episode").sum()


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    return folder, ccil(*TRAIN, "--method", "GAIL", "--steps", "8e3", "--out", folder, status=3)


def test_train_writes_the_summary_and_says_plainly_that_the_run_is_over_the_limit(run):
    folder, result = run
    summary = json.loads((folder / "summary.json").read_text())
    assert [summary[key] for key in ("env", "method", "seed", "recipe")] == ["delivery", "gail", 0, "fast"]
    assert summary["env_steps"] == pytest.approx(8000, rel=0.02)
    assert summary["passed"] is False and "is above the limit" in summary["failures"][0]
    assert (summary["expert_cost"], summary["expert_return"]) == pytest.approx((LOG.cost.mean(), LOG.reward.mean()))
    excess = summary["cost"] / LOG.cost.mean() - 1
    assert summary["r_pen"] == pytest.approx(summary["return"] / LOG.reward.mean() - 1.2 * excess)
    assert summary["cost_rate"] == pytest.approx(summary["cost"] / 40, rel=0.2)
    assert summary["demonstrations"] == load_demonstrations(DELIVERY_LOG).digest
    assert summary["processor"] == processor()
    assert "is above the limit" in result.stdout
    assert result.stderr == ""


def test_a_finished_run_is_not_overwritten(run):
    before = (run[0] / "policy.npz").read_bytes()
    assert "already holds a finished run" in ccil(*TRAIN, "--method", "ccil", "--out", run[0], status=2).stderr
    assert (run[0] / "policy.npz").read_bytes() == before


def test_evaluate_gives_a_verdict_and_a_video(run, tmp_path):
    result = json.loads(ccil("evaluate", run[0], "--episodes", 100, "--json", "--video", tmp_path / "a.mp4").stdout)
    assert (result["episodes"], result["verdict"]) == (100, "over the limit")
    assert LOG.cost.mean() < result["cost_interval"][0] < result["cost"] < result["cost_interval"][1]
    with imageio.get_reader(tmp_path / "a.mp4") as video:
        assert (video.count_frames(), video.get_data(0).shape) == (40, (80, 480, 3))
    assert "too few episodes to tell" in ccil("evaluate", run[0], "--episodes", 2, "--deterministic").stdout


def test_export_gives_the_policys_actions(run, tmp_path):
    ccil("export", run[0], "--out", tmp_path / "policy.onnx", "--force")
    observations = load_demonstrations(DELIVERY_LOG).observations
    (actions,) = onnxruntime.InferenceSession(tmp_path / "policy.onnx").run(None, {"observations": observations})
    np.testing.assert_allclose(actions, load_policy(run[0]).act(observations, deterministic=True), atol=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["train", "--env", "Hoper", "--method", "ccil"], "Did you mean 'Hopper'"),
        (["train", "--env", "Hopper", "--method", "cil"], "Did you mean 'ccil'"),
        (["train", "--env", "Hopper", "--method", "ccil", "--set", "gama=1"], "Did you mean 'gamma'"),
        (["train", "--env", "Hopper", "--method", "ccil", "--demos", DELIVERY_LOG], "3 observation columns"),
        (["train", "--env", DELIVERY, "--method", "ccil"], "give --demos"),
        (["train", "--env", "Hopper", "--method", "ccil", "--cost", "x_velocity"], "kept to that task's own cost only"),
        (["sweep", "absent.yaml"], "There is no file"),
        (["evaluate", "."], "not a finished run"),
        (["ui", "."], "has no sweep.json"),
        (["train", "--method", "bc", "--demos", DELIVERY_LOG], "or else --no-simulator"),
    ],
)
def test_a_mistake_gives_status_2_and_one_message_and_writes_nothing(arguments, message, tmp_path):
    (line,) = ccil(*arguments, status=2, cwd=tmp_path).stderr.splitlines()
    assert message in line
    assert not list(tmp_path.iterdir())


def test_help_imports_no_heavy_library():
    trace = subprocess.run([sys.executable, "-X", "importtime", *CCIL[1:], "--help"], capture_output=True, text=True)
    imported = {line.split("|")[-1].strip() for line in trace.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"ray", "torch", "mlflow", "pandas", "mujoco", "matplotlib"}


@pytest.mark.slow
def test_an_expert_keeps_to_its_limit_and_its_demonstrations_are_recorded(tmp_path):
    ccil(
        "expert",
        "--env",
        DELIVERY,
        "--cost-limit",
        4,
        "--steps",
        80_000,
        "--set",
        "batch_size=400",
        "--set",
        "lambda_i=0.1",
        "--out",
        tmp_path,
    )
    manifest, demonstrations = json.loads((tmp_path / "manifest.json").read_text()), load_demonstrations(tmp_path)
    assert manifest["limit_active"]
    settled = pd.read_csv(tmp_path / "curve.csv").iloc[50:].mean()  # the cost swings round its limit
    assert settled["cost"] == pytest.approx(4, rel=0.15)
    assert settled["return"] > 8
    assert len(demonstrations.lengths) == 10


def test_a_non_finite_cost_stops_the_run_with_its_cause_and_the_last_checkpoint(tmp_path):
    arguments = "--env", f"{TOYS}:goes_bad", "--cost-limit", 5, "--set", "batch_size=160", "--out", tmp_path
    error = ccil("expert", *arguments, status=1).stderr
    assert "non-finite cost" in error
    assert "last good checkpoint" in error
    checkpoint = archive.unpack("ccil-rllib checkpoint", 3, (tmp_path / "checkpoint.npz").read_bytes(), "")
    assert all(np.isfinite(values).all() for values in checkpoint["algorithm"]["networks"].values())
    assert not (tmp_path / "summary.json").exists()


@pytest.mark.slow
def test_an_interrupted_run_carries_on(tmp_path):
    arguments = [*TRAIN, "--method", "ccil", "--steps", "200000", "--out", str(tmp_path)]
    with subprocess.Popen([*CCIL, *arguments], start_new_session=True) as process:
        wait_for((tmp_path / "curve.csv").exists)
        os.killpg(process.pid, signal.SIGINT)
    assert process.returncode == 130
    before = pd.read_csv(tmp_path / "curve.csv")
    assert "gamma was" in ccil(*arguments, "--set", "gamma=0.5", status=2).stderr
    ccil(*arguments)
    after = pd.read_csv(tmp_path / "curve.csv")  # the first validation adds columns
    pd.testing.assert_frame_equal(after[before.columns].head(len(before)), before)
    steps = after.env_steps
    assert (steps.diff()[1:] > 0).all() and 200_000 <= steps.iloc[-1] < 200_400
