"""Simulators that hang or end their process, on real Ray."""

import signal

import pytest

from tests.support import CCIL, ccil, wait_for
from tests.sweeps.support import in_background, results, write_sweep

pytestmark = pytest.mark.slow
SIMULATOR = """import ctypes, os, sys, time, gymnasium, numpy as np, ray

class Faulty(gymnasium.Env):
    observation_space = action_space = gymnasium.spaces.Box(-1, 1, (1,), dtype=np.float64)

    def reset(self, *, seed=None, options=None):
        return np.zeros(1), dict()

    def step(self, action):
        if {when}:
            {fault}
        return np.zeros(1), 1.0, False, False, dict(cost=1.0)

def make_env():
    return gymnasium.wrappers.TimeLimit(Faulty(), 10)
"""
IN_A_TRIAL = "ray.is_initialized()"
IN_A_ROLLOUT_WORKER = (
    f"{IN_A_TRIAL} and "
    "'Runner' in type(ray._private.worker.global_worker.actors[ray.get_runtime_context().actor_id]).__name__"
)


def sweep_of(folder, faults, when=IN_A_TRIAL, **keys):
    (folder / "log.csv").write_text("episode,obs_0,action_0,cost\n" + "0,0,0.5,1\n" * 10)
    for name, fault in faults.items():
        (folder / f"{name}.py").write_text(SIMULATOR.format(fault=fault, when=when))
    return write_sweep(folder, envs=[f"{name}.py" for name in faults], demos="log.csv", skip_checks=True, **keys)


@pytest.mark.parametrize("workers", [0, 1])
def test_a_trial_that_hangs_is_named_with_its_line(tmp_path, workers):
    fault = "time.sleep(1e6)" if workers else "ctypes.PyDLL(None).sleep(10**6)"
    when = IN_A_ROLLOUT_WORKER if workers else IN_A_TRIAL
    arguments, printed = sweep_of(tmp_path, {"hangs": fault}, when, workers=workers), tmp_path / "printed"
    with printed.open("w") as file, in_background([*CCIL, *arguments], {"CCIL_STALL_SECONDS": "10"}, stdout=file):
        wait_for(lambda: "1 stalled" in printed.read_text() and "hangs.py, line 11" in printed.read_text(), 400)
    assert "hangs-ccil-seed0 has made no step for" in printed.read_text()


def test_a_simulator_that_ends_its_process_gives_the_exit_status_and_the_log(tmp_path):
    printed = ccil(*sweep_of(tmp_path, {"dies": "os._exit(7)", "quits": "sys.exit(0)"}), status=1).stdout
    dies, quits = results(tmp_path / "out").error
    assert "exit status 7" in dies and str(tmp_path / "out/ray.log") in dies and dies in printed
    assert "sys.exit(0)" in quits


@pytest.mark.parametrize(("fault", "status"), [("os._exit(7)", 7), ("ctypes.string_at(0)", -signal.SIGSEGV)])
def test_a_simulator_that_ends_the_driver_in_its_first_checks_shows_its_line(tmp_path, fault, status):
    printed = ccil(*sweep_of(tmp_path, {"dies": fault}, "True"), status=status).stderr
    assert "dies.py, line 11" in printed.replace('"', "")
