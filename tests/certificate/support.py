"""A boiler whose gas price is in a data file, and a log of it."""

import numpy as np
import pandas as pd

from ccil_rllib.envs.source import EnvSource
from ccil_rllib.problem.problem import DemoOptions, pose_problem
from ccil_rllib.runs.local_run import claim, train_here
from ccil_rllib.runs.run_spec import RunSpec
from ccil_rllib.settings.recipes import METHODS, resolve_settings
from tests.envs.plants import Boiler

HOUSE = """
from pathlib import Path
from tests.envs.plants import Boiler

def make_env():
    return Boiler(tariff=Path(__file__).with_name("tariff.txt"), length=6)
"""
GAS = "Gas <b> (kWh)"


def build_house(folder):
    (folder / "house.py").write_text(HOUSE)
    (folder / "tariff.txt").write_text("1.0")
    boiler, rows = Boiler(length=6), []
    for day in range(30):
        (heat, hour), _ = boiler.reset(seed=day)
        for _ in range(6):
            flame = np.clip(0.8 - 0.3 * heat, 0, 1)
            (after, _), reward, _, _, info = boiler.step([flame])
            rows.append([day, heat, hour, flame, info["cost"], reward])
            heat, hour = after, hour + 1
    pd.DataFrame(rows, columns=["episode", "Heat (K)", "Hour", "Flame", GAS, "reward"]).to_csv(
        folder / "log.csv", index=False
    )


def spec(house, seed=0, **overrides):
    overrides = {"max_updates": 100, "cost_limit": 7, "max_episode_cost": 20, "certify": True} | overrides
    options = DemoOptions({"obs": "Heat (K),Hour", "action": "Flame", "cost": GAS}, skip_checks=True)
    source, settings = EnvSource.parse(str(house / "house.py")), resolve_settings(METHODS["bc"], "paper", overrides)
    problem = pose_problem(METHODS["bc"], settings, source, str(house / "log.csv"), options)
    return RunSpec(problem, METHODS["bc"], "paper", seed, overrides)


def train(run, out):
    with claim(out, run):
        return train_here(run, out, lambda figures: None)
