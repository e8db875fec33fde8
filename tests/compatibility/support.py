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
    """Each goes on from its checkpoint, with the settings that it began with."""
    before = [(read(run / "run.json")["settings"], pd.read_csv(run / "curve.csv")) for run in runs]
    command()
    for run, (settings, curve) in zip(runs, before, strict=True):
        assert read(run / "run.json")["settings"].items() >= (settings | changed).items()
        after = pd.read_csv(run / "curve.csv")
        assert len(after) > len(curve) and after.train_seconds[: len(curve)].equals(curve.train_seconds)
        assert (run / "summary.json").exists()
