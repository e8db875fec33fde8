"""Real Ray in an empty home, with a stub in every process in place of the network."""

import os
import re
import socket
import subprocess
import sys

import pytest

from ccil_rllib.errors import UserError
from ccil_rllib.local_ray import offline
from ccil_rllib.runs.ray_session import ray_session
from tests.support import DELIVERY, DELIVERY_LOG, ROOT

# The dashboard makes its requests after Ray has started, and logs this line once they are over.
AWAIT_DASHBOARD = """
import pathlib, ray, time
log = pathlib.Path(ray._private.worker._global_node.get_logs_dir_path(), "dashboard.log")
while "Usage reporting is disabled" not in log.read_text():
    time.sleep(0.1)
"""


def contacts(folder, program):
    """The outside hosts that the program and its children try to reach."""
    (home := folder / "home").mkdir()
    (log := folder / "contacts").touch()
    env = {
        name: value for name, value in os.environ.items() if not name.startswith("RAY_") and "proxy" not in name.lower()
    }
    env |= {"HOME": str(home), "CCIL_TEST_CONTACTS": str(log), "PYTHONPATH": f"{ROOT}/tests/network_stub:{ROOT}"}
    subprocess.run([sys.executable, "-c", program], env=env, cwd=folder, check=True, timeout=600)
    return set(log.read_text().split())


def test_a_local_ray_contacts_nobody_and_leaves_the_home_to_its_workers(tmp_path):
    program = f"""
import os
from ccil_rllib.runs.ray_session import ray_session
with ray_session(cpus=1):
    exec({AWAIT_DASHBOARD!r})
    assert ray.get(ray.remote(lambda: os.environ["HOME"]).remote()) == os.environ["HOME"] == {str(tmp_path / "home")!r}
"""
    assert contacts(tmp_path, program) == set()
    assert not list((tmp_path / "home").iterdir())


@pytest.mark.slow
def test_the_stub_catches_what_ray_does_by_itself(tmp_path):
    found = contacts(tmp_path, f"import ray; ray.init('local', num_cpus=1, include_dashboard=False){AWAIT_DASHBOARD}")
    assert found == {"169.254.169.254", "metadata.google.internal", "8.8.8.8"}
    assert (tmp_path / "home/.ray/auth_token").exists()


@pytest.mark.slow
@pytest.mark.parametrize("workers", [0, 1])
def test_an_algorithm_built_from_python_contacts_nobody(tmp_path, workers):
    program = f"""
from ccil_rllib import BC, BCConfig
config = BCConfig().environment({DELIVERY!r}).imitation(demonstrations={DELIVERY_LOG!r}).training(max_updates=2)
algorithm = config.env_runners(num_env_runners={workers}).build_algo()
algorithm.train()
BC.from_checkpoint(algorithm.save_to_path({str(tmp_path / "saved")!r}))
{AWAIT_DASHBOARD * workers}"""
    assert contacts(tmp_path, program) == set()
    assert not (tmp_path / "home/.ray").exists()


@pytest.mark.slow
def test_a_sweep_with_its_dashboard_and_mlflow_contacts_nobody(tmp_path):
    (tmp_path / "s.yaml").write_text(
        f"envs: {DELIVERY}\ndemos: {DELIVERY_LOG}\nmethods: bc\nsettings: {{max_updates: 2, evaluation_episodes: 2}}"
    )
    program = "import sys; from ccil_rllib.cli.main import main; sys.argv[1:] = ['sweep', 's.yaml']; main()"
    assert contacts(tmp_path, program) == set()
    assert not list((tmp_path / "home").glob("*ray*")) and not (tmp_path / "home/.ray").exists()


def test_a_cluster_that_does_not_answer_is_named():
    with socket.socket() as closed, offline():
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(UserError, match="Cannot join"), ray_session(f"127.0.0.1:{closed.getsockname()[1]}"):
            pass


def test_only_one_file_has_rays_private_names():
    private = re.compile(r"\bray(\.\w+)*\._[a-z]|from ray\S* import .*\b_[a-z]|__internal|__ray_|self\._storage\b")
    files = [path.name for path in (ROOT / "ccil_rllib").rglob("*.py") if private.search(path.read_text())]
    assert files == ["ray_internals.py"]
