"""A controller is verified by what it does, and code that comes with a folder runs only when asked."""

import json
import shutil

import pytest

from ccil_rllib.errors import UserError
from tests.certificate.support import spec, train
from tests.support import command

CONTROLLER = """
from pathlib import Path
DATA = Path(__file__).with_name("flame.txt")
FLAME = float(DATA.read_text()) if DATA.exists() else 0.3
def policy(observation):
    Path({trace!r}).touch()
    return [FLAME]
"""


@pytest.fixture
def proof(house, tmp_path, monkeypatch):
    monkeypatch.setenv("CCIL_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr("ccil_rllib.verdict.independence._Experiment._cause", lambda self, _: self.costs.append([0]))
    (tmp_path / "desk").mkdir()
    (tmp_path / "desk/mine.py").write_text(CONTROLLER.format(trace=str(tmp_path / "ran")))
    terms = "--env", house / "house.py", "--cost-limit=9", "--max-episode-cost=20", "--certify"
    assert command("evaluate", tmp_path / "desk/mine.py", *terms, "--out", tmp_path / "proof")[0] == 0
    (tmp_path / "ran").unlink()
    return tmp_path / "proof"


def test_the_same_code_beside_other_data_is_another_controller(proof, tmp_path):
    plant = shutil.copytree(tmp_path / "desk", tmp_path / "plant")
    other = shutil.copytree(tmp_path / "desk", tmp_path / "other")
    (other / "flame.txt").write_text("0.31")
    assert command("verify", proof, plant / "mine.py")[0] == 0
    status, said, _ = command("verify", proof, other / "mine.py")
    assert status == 3 and "acts otherwise" in said


def test_a_stored_controller_whose_original_is_gone_runs_only_with_trust(proof, tmp_path):
    moved = shutil.move(tmp_path / "desk", tmp_path / "moved")
    status, said, _ = command("verify", proof)
    with pytest.raises(UserError, match="--trust"):
        command("evaluate", proof, "--episodes=1")
    assert status == 3 and "--trust" in said and not (tmp_path / "ran").exists()
    assert command("verify", proof, "--trust")[0] == command("evaluate", proof, "--episodes=1", "--trust")[0] == 0
    assert command("verify", proof, moved / "mine.py")[0] == 0


@pytest.mark.parametrize("relative", [False, True])
def test_a_simulator_inside_someone_elses_folder_runs_only_with_trust(house, run, tmp_path, monkeypatch, relative):
    monkeypatch.chdir(run)
    (run / "theirs.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()\n{(house / 'house.py').read_text()}")
    shutil.copy(house / "tariff.txt", run)
    description = json.loads((run / "run.json").read_text())
    description["source"]["env"] = f"{'theirs.py' if relative else run / 'theirs.py'}:make_env"
    (run / "run.json").write_text(json.dumps(description))
    assert command("verify", run)[0] == 3 and "--trust" in command("export", run, "--out", tmp_path / "a.onnx")[2]
    with pytest.raises(UserError, match="--trust"):
        command("evaluate", run, "--episodes=1")
    assert command("verify", run, "--env", house / "house.py")[0] == 0 and not (tmp_path / "ran").exists()
    assert command("verify", run, "--trust")[0] == 0 and (tmp_path / "ran").exists()


def test_a_simulator_inside_a_folder_that_the_user_made_needs_no_flag(house, tmp_path, monkeypatch):
    monkeypatch.setenv("CCIL_CACHE_DIR", str(tmp_path / "cache"))
    folder = shutil.copytree(house, tmp_path / "all", ignore=shutil.ignore_patterns("run"))
    train(spec(folder, certify=False, evaluation_episodes=2), folder)
    assert command("evaluate", folder, "--episodes=1")[0] == 0
    monkeypatch.setenv("CCIL_CACHE_DIR", str(tmp_path / "another user's"))
    with pytest.raises(UserError, match="--trust"):
        command("evaluate", folder, "--episodes=1")
