"""A kill leaves the folder as it was after some write. So a copy after each write stands for a kill at any moment."""

import hashlib
import json
import random
import shutil
import subprocess
import time

import pytest

from ccil_rllib.certificate.stored import StoredPolicy
from ccil_rllib.runs.folder import run_folder
from ccil_rllib.runs.folder.storage import Folder
from tests.certificate.support import GAS, spec, train
from tests.support import CCIL, ROOT, command


def assert_whole(folder):
    """What commands read is one result, and what lies on disk is never a policy beside another's certificate."""
    stored, (description, summary) = StoredPolicy(folder), run_folder.read_finished(folder)
    assert stored.certificate and stored.certificate["costs"]["cost"]["cost"] == summary["cost"]
    assert (description["settings"]["max_updates"] == 100) == (stored.certificate["attempt"] == 1)
    digest = hashlib.sha256((folder / "policy.npz").read_bytes()).hexdigest()
    assert all(digest in path.read_text() for path in folder.glob("certificate.[hj]*"))
    return stored.certificate["attempt"]


def test_an_extension_is_whole_after_every_write_and_resuming_repairs_it(house, run, tmp_path, monkeypatch):
    longer, moments = spec(house, max_updates=200), []

    def copying(change):
        def changed(*arguments):
            change(*arguments)
            moments.append(shutil.copytree(run, tmp_path / str(len(moments))))

        return changed

    with monkeypatch.context() as patch:
        for name in ("write", "remove"):
            patch.setattr(Folder, name, copying(getattr(Folder, name)))
        train(longer, run)
    attempts = [assert_whole(moment) for moment in moments]
    assert len(moments) > 20 and attempts == sorted(attempts) and set(attempts) == {1, 2}
    bare = [moment for moment in moments if not (moment / "certificate.json").exists()]
    assert command("verify", bare[0])[0] == 3 and not run_folder.is_finished(Folder.at(moments[-2]), longer.describe())
    for moment in (moments[attempts.index(2) - 1], bare[-1], moments[-2]):
        (moment / ".policy.0123abcd.npz").touch()
        assert train(longer, moment)["certified"]
        assert {path.name for path in moment.iterdir()} - {".lock", ".ccil-written.json"} == {
            path.name for path in run.glob("[!.]*")
        }
        assert json.loads((moment / "certificate.json").read_text()) == StoredPolicy(run).certificate


def written(path):
    try:
        return path.stat().st_mtime_ns
    except FileNotFoundError:
        return 0


@pytest.mark.slow
def test_an_extension_outlasts_real_kills(house, run):
    rng, columns = random.Random(0), ("obs=Heat (K),Hour", "action=Flame", f"cost={GAS}")
    flags = ["--method=bc", "--recipe=paper", "--certify", "--cost-limit=7", "--max-episode-cost=20", "--skip-checks"]
    flags += [
        f"--env={house}/house.py",
        f"--demos={house}/log.csv",
        f"--out={run}",
        *(f"--columns={c}" for c in columns),
    ]
    arguments = [*CCIL, "train", *flags, "--set=max_updates=200"]
    for awaited in ("checkpoint.npz", "checkpoint.npz", *["pending.npz"] * 4):
        since = written(run / awaited)
        with subprocess.Popen(arguments, cwd=ROOT, stdout=subprocess.DEVNULL) as process:
            while process.poll() is None and written(run / awaited) in (0, since):
                time.sleep(0.0005)
            time.sleep(rng.uniform(0, 0.004))
            process.kill()
        assert_whole(run)
    subprocess.run(arguments, cwd=ROOT, check=False)
    assert assert_whole(run) == 2 and command("verify", run)[0] == 0
