"""`ccil demos`, called in this process."""

import json

import imageio.v2 as imageio
import pandas as pd
import pytest
from typer.testing import CliRunner

from ccil_rllib import load_demonstrations
from ccil_rllib.cli.main import app
from tests.support import DELIVERY, DELIVERY_LOG

TABLE = pd.read_csv(DELIVERY_LOG)
LOG = TABLE.groupby("episode").sum()


def demos(*arguments):
    return CliRunner().invoke(app, ["demos", *map(str, arguments)])


def test_info_after_converting(tmp_path):
    demos("convert", DELIVERY_LOG, tmp_path / "log.hdf5")
    facts = json.loads(demos("info", tmp_path / "log.hdf5", "--json", "--env", DELIVERY).stdout)
    expected = {"episodes": 30, "steps": 1200, "obs_dim": 3, "action_dim": 1, "mean_cost": LOG.cost.mean()}
    expected |= {"min_cost": LOG.cost.min(), "mean_return": LOG.reward.mean()}
    assert {key: facts[key] for key in expected} == pytest.approx(expected)
    assert facts["findings"] == []


def test_info_shows_and_draws_a_fault_before_it_refuses(tmp_path):
    TABLE.assign(cost=TABLE.groupby("episode").cost.cumsum()).to_csv(tmp_path / "log.csv", index=False)
    result = demos("info", tmp_path / "log.csv", "--env", DELIVERY, "--plot", tmp_path / "check.png")
    assert [line.split()[0] for line in result.stdout.splitlines() if "<- amiss" in line] == ["cost"]
    assert "running total" in str(result.exception)
    assert imageio.imread(tmp_path / "check.png").std() > 10
    assert demos("info", tmp_path / "log.csv", "--env", DELIVERY, "--skip-checks").exit_code == 0


def test_convert_joins_renames_scales_and_prices(tmp_path):
    raw = TABLE.drop(columns=["cost", "action_0"]).assign(Pedal=2 * TABLE.action_0 - 1)
    raw[raw.episode < 10].to_csv(tmp_path / "a.csv", index=False)
    raw[raw.episode >= 10].to_csv(tmp_path / "b.csv", index=False)
    (tmp_path / "costs.py").write_text("def effort(o, a, following, info): return a[0] ** 2")
    options = "--columns", "action=Pedal", "--demo-actions", "unit", "--cost", f"{tmp_path}/costs.py:effort"
    demos("convert", tmp_path / "a.csv", tmp_path / "b.csv", tmp_path / "all.npz", "--env", DELIVERY, *options)
    assert load_demonstrations(tmp_path / "all.npz").mean_costs == {
        "effort": pytest.approx((TABLE.action_0**2).sum() / 30)
    }


def test_a_recording_fits_its_environment_and_is_not_overwritten(tmp_path):
    arguments = "--env", DELIVERY, "--policy", f"{DELIVERY}:courier", "--episodes", 5, "--out", tmp_path / "log.csv"
    assert "Wrote 5 episodes" in demos("record", *arguments).stdout
    assert "Nothing is amiss" in demos("info", tmp_path / "log.csv", "--env", DELIVERY).stdout
    assert "already exists" in str(demos("record", *arguments).exception)
