import json
import tarfile
from pathlib import Path

import pandas as pd


def unpack(name, folder):
    with tarfile.open(Path(__file__).with_name(f"{name}.tar.xz")) as archive:
        archive.extractall(folder, filter="data")
    return folder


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
        latest = {"bc": 1, "iq-learn": 2}.get(description["method"], 4)
        if began < latest:
            assert summary["recipe_version"] == f"{began}→{latest}"
            assert f"began under version {began}" in summary["notes"][-1]
            assert (run / "checkpoint.earlier-recipe.npz").read_bytes() == checkpoint
            settings = {key: settings[key] for key in ("hidden_sizes", "cost_limit", "steps")}
        else:
            assert summary["recipe_version"] == str(latest)
        assert read(run / "run.json")["settings"].items() >= settings.items()
