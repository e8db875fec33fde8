import ctypes
import io
import threading
import time

import numpy as np
import pytest

from ccil_rllib.cli.options import make_console
from ccil_rllib.cli.progress import RunDisplay
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.runs.stalls import Watch, ending, read_watch
from tests.toys import counter


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setenv("CCIL_STALL_SECONDS", "1")


def simulator(act):
    """Its cost function calls `act`, at each step."""
    env = EnvSource.from_factory("counter", counter, cost=lambda *_: act() or 0.0).make_batch(1)
    env.reset(0, 0)
    return env


def test_a_call_that_keeps_the_interpreter_lock_is_named_with_its_line(tmp_path):
    def sleeps_in_c():
        ctypes.PyDLL(None).usleep(1_500_000)
        seen.append(read_watch(watch.path)[1])

    seen, env, watch = [], simulator(sleeps_in_c), Watch(tmp_path / "watch")
    watch._closed.set()  # or its thread, once it can run, could clear the dump before it is read
    env.step(np.zeros((1, 1)))
    watch.close()
    assert seen[0].place == f"{__file__}, line {sleeps_in_c.__code__.co_firstlineno + 1}, in sleeps_in_c"


def test_a_slow_simulator_that_goes_on_stepping_is_not_stalled(tmp_path):
    env, watch = simulator(lambda: time.sleep(0.2)), Watch(tmp_path / "watch")
    for _ in range(9):
        env.step(np.zeros((1, 1)))
        assert read_watch(watch.path)[1] is None
    watch.close()


def test_a_run_that_hangs_shows_its_line_in_place_of_the_time_left():
    printed = io.StringIO()

    def hangs():
        deadline = time.monotonic() + 60
        while "no step for" not in printed.getvalue() and time.monotonic() < deadline:
            threading.Event().wait(0.1)

    env = simulator(hangs)
    with RunDisplay(make_console(printed)) as display:
        display.show({"progress": 0.5})
        env.step(np.zeros((1, 1)))
    assert f"at {__file__}, line" in printed.getvalue() and "in hangs" in printed.getvalue()


def test_an_exit_status_names_its_signal():
    assert [ending(7), ending(139), ending(-6)] == [
        "exit status 7",
        "exit status 139 (SIGSEGV)",
        "exit status 134 (SIGABRT)",
    ]
