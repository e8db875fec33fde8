"""An algorithm without workers, in a process of its own."""

import os
import subprocess
import sys

from tests.support import ROOT

SCRIPT = """
import sys, ray
from ccil_rllib import CCIL
from tests.methods.support import toll

def refuse(*args, **kwargs):
    raise AssertionError("Ray was started")

ray.init = refuse
algorithm = toll("CCIL", batch_size=100).build_algo()
algorithm.train()
restored = CCIL.from_checkpoint(algorithm.save_to_path(sys.argv[1]))
restored.set_state(algorithm.get_state())
restored.restore(algorithm.save(sys.argv[1]))
print(restored.train()["training_iteration"])
"""


def test_it_trains_saves_and_restores_without_ray_and_without_a_warning(tmp_path):
    command, env = [sys.executable, "-c", SCRIPT, str(tmp_path)], {**os.environ, "PYTHONPATH": str(ROOT)}
    result = subprocess.run(command, capture_output=True, text=True, env=env)
    assert result.stdout == "2\n", result.stderr
    assert "warning" not in result.stderr.lower()
