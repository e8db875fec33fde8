"""A full disk, memory running out and SIGTERM each end with one message, and a run that resumes."""

import contextlib
import errno
import json
import os
import signal
import subprocess
import time

import pytest
import torch
from typer.testing import CliRunner

from ccil_rllib.cli.failures import explain, machine_failures_named
from ccil_rllib.cli.main import app
from ccil_rllib.errors import TrainingError, UserError
from ccil_rllib.files import atomic_path
from tests.envs import simulators
from tests.support import CCIL, DELIVERY, DELIVERY_LOG, ccil, wait_for


def cause_of(action):
    with pytest.raises(Exception) as caught:
        action()
    return explain(caught.value)[0]


def test_each_library_s_way_of_failing_is_named(tmp_path):
    def write():
        with atomic_path(tmp_path / "checkpoint.npz"):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def wrapped():
        try:
            bytes(2**60)
        except MemoryError:
            raise UserError("It may be damaged.") from None

    assert f"the disk is full while writing {tmp_path / 'checkpoint.npz'}" in cause_of(write)
    assert "out of memory" in cause_of(wrapped)
    assert "out of memory" in cause_of(lambda: torch.empty(2**58))
    assert "out of memory" in explain(TrainingError("The environment raised MemoryError: (van.py, line 3)."))[0]
    assert explain(TrainingError("The environment raised KeyError: 'memory'.")) is None
    assert explain(SystemExit(3)) is None


@pytest.mark.parametrize("text", ["cannot allocate a berth", "Unable to allocate the job", "File too large to ship"])
def test_a_users_own_words_are_not_taken_for_the_machines(text):
    assert explain(TrainingError(f"The environment raised ValueError: {text} (port.py, line 3).")) is None


class Finalised:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)


def swallow():
    with contextlib.suppress(BaseException):
        signal.raise_signal(signal.SIGTERM)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("lose", [swallow, Finalised])
@pytest.mark.parametrize("steps_left", [0, 3000])
def test_a_sigterm_that_is_swallowed_still_stops_the_command_and_lets_it_clean_up(lose, steps_left, capsys):
    steps, cleaned = 0, False
    with pytest.raises(SystemExit, match="143"), machine_failures_named():
        try:
            lose()
            while steps < steps_left:
                time.sleep(0.01)
                steps += 1
        finally:
            if steps_left:
                signal.raise_signal(signal.SIGTERM)
            cleaned = True
    assert cleaned and steps < 3000
    assert capsys.readouterr().err == "Stopped by SIGTERM.\n"


def test_no_checkpoint_is_promised_before_one_is_written(tmp_path, monkeypatch):
    monkeypatch.setattr("ccil_rllib.runs.run.Training", lambda *_: signal.raise_signal(signal.SIGTERM))
    arguments = ["train", "--env", DELIVERY, "--demos", DELIVERY_LOG, "--method=bc", "--skip-checks"]
    result = CliRunner().invoke(app, [*arguments, "--out", str(tmp_path)])
    assert result.exit_code == 143 and "Nothing was saved yet" in result.stderr
    assert "last good" not in result.stderr and not (tmp_path / "checkpoint.npz").exists()


@pytest.mark.slow
def test_a_sigterm_just_after_ray_has_started_ends_with_the_message(tmp_path):
    arguments = ["train", "--env", DELIVERY, "--demos", DELIVERY_LOG, "--method=ccil", "--workers=1", "--out", tmp_path]
    with subprocess.Popen([*CCIL, *arguments], stderr=subprocess.PIPE, text=True) as process:
        wait_for((tmp_path / "fingerprint.json").exists)
        process.terminate()
        message = process.stderr.read()
    assert process.returncode == 143 and message.startswith("Stopped by SIGTERM. Nothing was saved yet")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "status", "message"),
    [
        ("os.kill(os.getpid(), 15)", 143, "Stopped by SIGTERM"),
        ("np.empty(2**55)", 1, "out of memory"),
        ("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (99, 99))", 1, "limit on its size"),
    ],
)
def test_a_run_ends_with_one_message_and_resumes(fault, status, message, tmp_path):
    env = ["--env", f"{simulators.__file__}:Leaks", "--env-arg", f"fault={tmp_path / 'fault'}"]
    ccil("demos", "record", *env, "--policy", f"{simulators.__file__}:pusher", "--out", tmp_path / "log.csv")
    train = [
        "train",
        *env,
        "--demos",
        tmp_path / "log.csv",
        "--method",
        "bc",
        "--skip-checks",
        "--out",
        tmp_path / "run",
    ]
    train += ["--set", "max_updates=100", "--set", "evaluation_episodes=400"]
    (tmp_path / "fault").write_text(fault)
    (line,) = ccil(*train, status=status).stderr.splitlines()
    assert message in line and "carries on" in line
    assert (tmp_path / "run/checkpoint.npz").exists()
    (tmp_path / "fault").unlink()
    ccil(*train)
    assert json.loads((tmp_path / "run/summary.json").read_text())["method"] == "bc"
