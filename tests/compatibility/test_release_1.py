"""release_1.tar.xz was written by commit 01be13f: a sweep of all methods, with seed 0 finished and seed 1 stopped after
two iterations; its demonstrations; and one RLlib checkpoint. Never write it again: give a new release its own."""

import numpy as np
import pandas as pd
import pytest
import yaml

from ccil_rllib import MALM, load_demonstrations, load_policy
from ccil_rllib.settings.recipes import METHODS
from tests.compatibility.support import assert_resumes, read, unpack
from tests.support import ccil


@pytest.fixture
def stored(tmp_path):
    return unpack("release_1", tmp_path)


def test_its_demonstrations_and_policies_give_the_same_values(stored):
    expected = read(stored / "expected.json")
    assert load_demonstrations(stored / "demos.npz").digest == expected["demonstrations"]
    assert len(expected["actions"]) == len(METHODS)
    for run, actions in expected["actions"].items():
        policy = load_policy(stored / "sweep/runs" / run)
        assert policy.act(np.array(expected["observations"]), True) == pytest.approx(np.array(actions), abs=1e-5)


@pytest.mark.slow
def test_its_sweep_resumes(stored):
    finished = pd.read_csv(stored / "sweep/results.csv", index_col="run")
    unfinished = [stored / f"sweep/runs/PointGoal1-{method}-seed1" for method in METHODS]
    assert_resumes(unfinished, lambda: ccil("sweep", "sweep.yaml", "--out", "sweep", cwd=stored))
    rows = pd.read_csv(stored / "sweep/results.csv", index_col="run")
    pd.testing.assert_frame_equal(rows.loc[finished.index, finished.columns], finished)
    assert "14 of 14 runs finished" in ccil("report", stored / "sweep").stdout


def test_its_run_resumes_by_itself(stored):
    run, settings = stored / "sweep/runs/PointGoal1-ccil-seed1", yaml.safe_load((stored / "sweep.yaml").read_text())
    own = METHODS["ccil"].keys
    arguments = [f"--set={key}={value}" for key, value in settings["settings"].items() if key in own]
    arguments += ["--env=PointGoal1", "--method=ccil", "--seed=1", "--steps=1600"]
    arguments += ["--demos=demos.npz", "--cost-limit=20"]
    assert_resumes([run], lambda: ccil("train", *arguments, "--out", run, cwd=stored, status=3))


def test_its_rllib_checkpoint_keeps_its_shape_and_its_steps(stored):
    algorithm = MALM.from_checkpoint(str(stored / "rllib"))
    settings = read(stored / "sweep/runs/PointGoal1-malm-seed1/run.json")["settings"]
    assert list(algorithm.settings.hidden_sizes) == settings["hidden_sizes"]
    assert algorithm.tracker.env_steps == 800
    algorithm.stop()
