import dataclasses
import os
import subprocess
import sys

import numpy as np
import pytest

from ccil_rllib.envs.source import EnvSource
from ccil_rllib.tasks.safety_install import package_dir

FIND = [sys.executable, "-c", "from ccil_rllib.tasks.safety_install import package_dir; print(package_dir())"]
OFFLINE = {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": "", "PIP_CONFIG_FILE": os.devnull}


def test_another_navigation_id_steps_through_the_real_package_and_nothing_stays_patched():
    finders = list(sys.meta_path)
    batch = EnvSource.parse("SafetyPointPush1-v0").make_batch(1)
    (env,) = batch.envs
    env.reset(seed=0)
    observation, _, _, _, info = env.step(np.ones(2))
    assert (observation.shape, info["cost"], batch.horizon) == ((76,), 0, 1000)
    assert sys.meta_path == finders
    assert not [name for name in sys.modules if name.startswith("safety_gymnasium")]
    with pytest.raises(ValueError, match="mutable default"):
        dataclasses.make_dataclass("Array", [("field", np.ndarray, np.zeros(2))])


def test_offline_the_error_says_what_to_run(tmp_path):
    env = {**os.environ, **OFFLINE, "CCIL_CACHE_DIR": str(tmp_path)}
    result = subprocess.run(FIND, env=env, capture_output=True, text=True)
    assert "pip download --no-deps safety-gymnasium==1.0.0" in result.stderr
    assert not (tmp_path / "safety-gymnasium-1.0.0").exists()


def test_an_installed_copy_is_used(tmp_path):
    env = {**os.environ, **OFFLINE, "CCIL_CACHE_DIR": str(tmp_path), "PYTHONPATH": str(package_dir().parent)}
    assert subprocess.check_output(FIND, env=env, text=True).strip() == str(package_dir())


@pytest.mark.slow
def test_many_processes_at_once_install_it_once(tmp_path):
    env = {**os.environ, "CCIL_CACHE_DIR": str(tmp_path)}
    started = [subprocess.Popen(FIND, env=env, stderr=subprocess.PIPE, text=True) for _ in range(4)]
    assert sum(process.communicate()[1].count("Installing") for process in started) == 1
    assert [process.returncode for process in started] == [0] * 4
    assert (tmp_path / "safety-gymnasium-1.0.0/safety_gymnasium/builder.py").exists()
