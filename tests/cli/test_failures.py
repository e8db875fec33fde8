"""A full disk, memory running out and SIGTERM each end with one message, and a run that resumes."""

import errno
import json
import os

import pytest
import torch

from ccil_rllib.cli.failures import explain
from ccil_rllib.cli.memory import shortage
from ccil_rllib.errors import TrainingError, UserError
from ccil_rllib.files import atomic_path
from tests.envs import simulators
from tests.support import ccil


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


@pytest.mark.parametrize(
    ("held", "available", "group", "used", "short"),
    [
        (14, 0.1, "0::/", 0, True),
        (14, 1, "0::/", 0, False),
        (1, 0.1, "0::/", 0, False),
        (3.9, 10, "0::/job/step", 3.95, True),
        (3, 10, "0::/job/step", 3, False),
        (3.9, 10, "4:memory:/job", 3.95, True),
    ],
)
def test_a_shortage_is_seen_on_the_machine_or_in_a_job_s_allowance(held, available, group, used, short, tmp_path):
    files = {
        "proc/meminfo": f"MemTotal: {16 * 2**20} kB\nMemAvailable: {int(available * 2**20)} kB\nSwapFree: 0 kB\n",
        "proc/self/status": f"VmRSS:\t{int(held * 2**20)} kB\n",
        "proc/self/cgroup": f"{group}\n",
        "sys/fs/cgroup/job/step/memory.max": "max\n",
        "sys/fs/cgroup/job/memory.max": f"{4 * 2**30}\n",
        "sys/fs/cgroup/job/memory.stat": f"anon {int(used * 2**30)}\nfile {2**30}\nshmem 0\n",
        "sys/fs/cgroup/memory/job/memory.stat": f"hierarchical_memory_limit {2**32}\ntotal_rss {int(used * 2**30)}\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert bool(shortage(tmp_path)) == short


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
