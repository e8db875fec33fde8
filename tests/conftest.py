import os

import pytest
from hypothesis import settings

for name in ("MLFLOW_TRACKING_URI", "RAY_ADDRESS"):  # tests never reach a developer's own servers
    os.environ.pop(name, None)
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("RAY_worker_niceness", "0")  # or other tests starve Ray's workers, while its daemons poll

settings.register_profile("quick", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="module")
def local_ray():
    from ccil_rllib.runs.ray_session import ray_session

    with ray_session(cpus=2):
        yield
