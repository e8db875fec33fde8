import json
import tarfile
from pathlib import Path

import pandas as pd
import yaml

from ccil_rllib.migrations.former_settings import GONE
from ccil_rllib.settings.declared import OnPolicySettings

_REFUSED = {*GONE, *OnPolicySettings.model_fields}


def unpack(name, folder):
    with tarfile.open(Path(__file__).with_name(f"{name}.tar.xz")) as archive:
        archive.extractall(folder, filter="data")
    for path in folder.glob("*.yaml"):  # the changelog's step for a sweep file
        content = yaml.safe_load(path.read_text())
        content["settings"] = {key: value for key, value in content.get("settings", {}).items() if key not in _REFUSED}
        path.write_text(yaml.safe_dump(content))
    return folder


def todays(flags):
    """Without the settings that the changelog says to leave out."""
    return [flag for flag in flags if flag.removeprefix("--set=").split("=")[0] not in _REFUSED]


def read(path):
    return json.loads(path.read_text())


def assert_resumes(runs, command, **changed):
    """Each goes on from its checkpoint. One whose method has changed says so, and keeps that checkpoint."""
    stored = [(read(run / "run.json"), pd.read_csv(run / "curve.csv"), run / "checkpoint.npz") for run in runs]
    before = [(description, curve, path.read_bytes()) for description, curve, path in stored]
    command()
    for run, (description, curve, checkpoint) in zip(runs, before, strict=True):
        after, summary = pd.read_csv(run / "curve.csv"), read(run / "summary.json")
        assert len(after) > len(curve) and after.train_seconds[: len(curve)].equals(curve.train_seconds)
        began, settings = description.get("recipe_version", 1), description["settings"] | changed
        latest = 5
        if description["recipe"] == "fast":
            behaved_as = min(began, {"bc": 1, "iq-learn": 2}.get(description["method"], 4))
            assert summary["recipe_version"] == f"{behaved_as}→{latest}"
            assert f"began under version {began}" in summary["notes"][-1]
            assert (run / "checkpoint.earlier-recipe.npz").read_bytes() == checkpoint
            settings = {key: settings[key] for key in ("hidden_sizes", "cost_limit", "steps")}
        else:
            assert summary["recipe_version"] == "1"
        assert read(run / "run.json")["settings"].items() >= settings.items()
