"""CCIL with its defaults on every kind of expert that we have, into `docs/results/cases.csv`.

    python -m benchmarks.cases van lander --seeds 10 11 12
    python -m benchmarks.cases opolo-hopper door --data FOLDER
    python -m benchmarks.cases car --set cloning_weight=0        # an ablation, which gets rows of its own
    python -m benchmarks.cases wary --data FOLDER --commit bb1df7a   # under that commit's recipe

FOLDER has the logs that are not in this project: see docs/results.md. Finished runs in `--out` are not repeated.
`van-9.1-from` starts from the run of `van` with its seed.
"""

import argparse
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from filelock import FileLock

from benchmarks.common import RESULTS, ROOT
from benchmarks.publish.record import replace_rows, short_name
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.files import slug
from ccil_rllib.play.episodes import run_episodes
from ccil_rllib.policy.policy import load_policy
from ccil_rllib.runs.folder.run_folder import SUMMARY, read_finished

_MANY = "--set=evaluation_episodes=400"
_SOME = "--set=evaluation_episodes=200"
_VAN = "--env=examples/delivery.py --demos=examples/delivery.csv"
_DOOR = "--env=gymnasium_robotics:AdroitHandDoor-v1 --env-arg=max_episode_steps=300 --cost=benchmarks/cases.py:cost"
_HINGE, _OPEN = 28, 0.8
CASES = {
    "point": f"--env=PointGoal1 --demos=benchmarks/demos/point.npz {_SOME}",
    "car": f"--env=CarGoal1 --demos=benchmarks/demos/car.npz {_SOME}",
    "point-asked": f"--env=PointGoal1 --expert=benchmarks/experts.py:point {_MANY}",
    "car-asked": f"--env=CarGoal1 --expert=benchmarks/experts.py:car {_MANY}",
    "pilot": f"--env=PointGoal1 --demos={{data}}/pilot.parquet {_MANY}",
    **{name: f"--env=PointGoal1 --demos={{data}}/{name}.npz {_SOME}" for name in ("wary", "braking", "reversing")},
    "point-25": f"--env=PointGoal1 --cost-limit=25 {_MANY}",
    "car-25": f"--env=CarGoal1 --cost-limit=25 {_MANY}",
    "opolo-halfcheetah": "--env=HalfCheetah --demos={data}/opolo_HalfCheetah.parquet",
    "opolo-hopper": "--env=Hopper --demos={data}/opolo_Hopper.parquet",
    "opolo-walker2d": "--env=Walker2d --demos={data}/opolo_Walker2d.parquet",
    "door": f"{_DOOR} --demos={{data}}/person_adroit_door.parquet",
    "door-certified": f"{_DOOR} --demos={{data}}/person_adroit_door.parquet --certify --max-episode-cost=300",
    "lander": f"--env=LunarLander-v3 --demos=benchmarks/demos/lander.npz --cost=examples/lander.py:fuel {_MANY}",
    "hopper-250": "--env=Hopper --cost-limit=250",
    "hopper-two-costs": "--env=Hopper --demos=Hopper --cost=cost --cost=benchmarks/cases.py:effort",
    "van": f"{_VAN} {_MANY}",
    "van-9.1": f"{_VAN} --cost-limit=9.1 {_MANY}",
    "van-9.1-from": f"{_VAN} --cost-limit=9.1 --from={{out}}/van-seed{{seed}} {_MANY}",
    "van-corners": f"{_VAN} --vary=tariff=0.8,1,1.3 --max-episode-cost=260 --certify",
    "rover": f"--env=examples/rover.py --demos=examples/rover.csv --cost=battery --cost=heat {_MANY}",
    "microgrid": f"--env={{data}}/microgrid.py --demos={{data}}/microgrid.parquet --metric=unserved {_SOME}",
    "reactor": f"--env={{data}}/reactor.py --demos={{data}}/reactor.parquet --metric=error {_SOME}",
    "heater-33": f"--env=examples/heater.py --expert=examples/heater.py:PI --cost-limit=33 {_MANY}",
    "constant-4": f"--env=examples/delivery.py --expert=benchmarks/cases.py:constant --cost-limit=4 {_MANY}",
}


def effort(observation: np.ndarray, action: np.ndarray, next_observation: np.ndarray, info: dict) -> float:
    return float(np.mean(np.square(action)))


cost = effort
"""The door's, under the name of its log's column."""


def constant(observation: np.ndarray) -> list[float]:
    """A throttle with which the van spends about 7."""
    return [0.38]


def _doors_opened(folder: Path, source: EnvSource, seed: int) -> float:
    """The share of episodes. The log's rewards follow another formula than the simulator's, so they are no measure."""
    episodes = run_episodes(load_policy(folder), source, 100, seed, "evaluation")
    return float((np.maximum.reduceat(episodes.observations[:, _HINGE], episodes.starts) > _OPEN).mean())


def _checkout(commit: str, out: Path) -> Path:
    if not (folder := out / f"code-{commit}").exists():
        subprocess.run(["git", "clone", "--quiet", ROOT, folder], check=True)
    subprocess.run(["git", "checkout", "--quiet", commit], check=True, cwd=folder)
    return folder


def run(case: str, seed: int, changes: list[str], data: Path, out: Path, commit: str | None) -> dict[str, Any]:
    folder = out / slug("-".join(filter(None, [case, *changes, commit, f"seed{seed}"])))
    if not (folder / SUMMARY).exists():
        flags = [flag.format(data=data, out=out, seed=seed) for flag in CASES[case].split()]
        flags += [f"--set={change}" for change in changes]
        command = [sys.executable, "-m", "ccil_rllib", "train", "--method=ccil", f"--seed={seed}", f"--out={folder}"]
        status = subprocess.run([*command, *flags], cwd=_checkout(commit, out) if commit else ROOT).returncode
        if status not in (0, 3):  # a policy that did not pass is a result too
            raise SystemExit(status)
    description, summary = read_finished(folder)
    share = summary["return"] / summary["expert_return"]
    if case.startswith("door"):
        share = _doors_opened(folder, EnvSource.from_references(description["source"]), seed)
    kept = "policy_origin", "env_steps", "train_seconds", "return", "early_endings", "episodes", "passed"
    return {
        "case": case,
        "changes": " ".join(changes),
        "seed": seed,
        "recipe_version": description["recipe_version"],
        **{key: summary.get(key) for key in kept},
        "return_share": share,
        "cost_share": max(each["cost"] / each["limit"] for each in summary["costs"].values()),
        "own_figure": next((summary[key] for key in ("metric_unserved", "metric_error") if key in summary), None),
        "certified": summary.get("certified"),
        "commit": short_name(commit or "HEAD"),
        "processor": summary["processor"],
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="+", choices=CASES)
    parser.add_argument("--seeds", nargs="+", type=int, default=[30, 31, 32], help="the recipe was tuned on 100 and up")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--data", type=Path, default=Path(), metavar="FOLDER")
    parser.add_argument("--out", type=Path, default=Path("runs/cases"))
    parser.add_argument("--commit", help="run that commit's code in place of this checkout's")
    given = parser.parse_args()
    data, out = given.data.absolute(), given.out.absolute()
    for name in given.cases:
        for number in given.seeds:
            row = pd.DataFrame([run(name, number, given.set, data, out, given.commit)]).round(4).fillna("").astype(str)
            with FileLock(out / ".results.lock"):  # one command for each core may run at once
                replace_rows(RESULTS / "cases.csv", row, ["case", "changes", "seed", "recipe_version"])
