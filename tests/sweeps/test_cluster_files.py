import subprocess

import pytest
import yaml
from ray.autoscaler._private.util import prepare_config, validate_config

from tests.support import ROOT


def prepared(name):
    """As `ray up` would use it, with Ray's defaults filled in. Nothing is contacted."""
    return prepare_config(yaml.safe_load((ROOT / f"cluster/{name}.yaml").read_text()))


@pytest.mark.parametrize("name", ["aws", "gcp", "local"])
def test_a_file_is_valid_installs_this_project_and_exposes_no_dashboard(name):
    config = prepared(name)
    validate_config(config)
    commands = "\n".join(line for key in config if key.endswith("commands") for line in config[key])
    assert config["auth_mode"] == "token"
    assert "--dashboard-host=127.0.0.1" in commands
    assert "0.0.0.0" not in commands
    assert "ray-wheels" not in commands
    for role in ("head", "worker"):
        assert "cluster/install.sh" in config[f"{role}_setup_commands"][0]
    assert all((ROOT / path).exists() for path in config["file_mounts"].values())


def test_cloud_workers_are_spot_instances_that_scale_from_zero():
    aws, gcp = (prepared(name)["available_node_types"]["spot"] for name in ("aws", "gcp"))
    assert aws["node_config"]["InstanceMarketOptions"] == {"MarketType": "spot"}
    assert gcp["node_config"]["scheduling"]["provisioningModel"] == "SPOT"
    assert aws["min_workers"] == gcp["min_workers"] == 0


def test_a_gcp_worker_that_is_taken_back_leaves_no_disk():
    worker = prepared("gcp")["available_node_types"]["spot"]["node_config"]
    assert worker["scheduling"]["instanceTerminationAction"] == "DELETE"
    assert all(disk["autoDelete"] for disk in worker["disks"])


@pytest.mark.parametrize("arguments", [[], ["sweep.yaml"]])
def test_the_slurm_script_says_what_it_needs(arguments):
    result = subprocess.run(["bash", ROOT / "cluster/slurm.sbatch", *arguments], capture_output=True, text=True)
    assert (result.returncode, "FILE.yaml OUT" in result.stderr) == (2, True)
