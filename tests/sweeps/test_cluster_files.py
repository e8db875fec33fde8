import subprocess

import kubernetes_validate
import pytest
import ray
import yaml
from ray.autoscaler._private.kuberay.autoscaling_config import _derive_autoscaling_config_from_ray_cr
from ray.autoscaler._private.util import prepare_config, validate_config

from ccil_rllib.sweeps.autoscaler import worker_cpus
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


def test_the_kubernetes_job_has_valid_pods_shared_storage_and_workers_that_rays_autoscaler_can_add():
    *others, job = yaml.safe_load_all((ROOT / "cluster/kubernetes.yaml").read_text())
    cluster = job["spec"]["rayClusterSpec"]
    templates = [group["template"] for group in (cluster["headGroupSpec"], *cluster["workerGroupSpecs"])]
    for resource in [
        *others,
        *({"apiVersion": "v1", "kind": "PodTemplate", "metadata": job["metadata"], "template": t} for t in templates),
    ]:
        kubernetes_validate.validate(resource, kubernetes_validate.latest_version(), strict=True)
    for template in templates:
        (mount,) = template["spec"]["containers"][0]["volumeMounts"]
        assert f"--storage {mount['mountPath']}/" in job["spec"]["entrypoint"]
    config = _derive_autoscaling_config_from_ray_cr({"metadata": {"name": "ccil", "namespace": "a"}, "spec": cluster})
    assert worker_cpus(config) == [8] * 8 and cluster["authOptions"] == {"mode": "token"}
    assert cluster["rayVersion"] == ray.__version__


@pytest.mark.parametrize("arguments", [[], ["sweep.yaml"]])
def test_the_slurm_script_says_what_it_needs(arguments):
    result = subprocess.run(["bash", ROOT / "cluster/slurm.sbatch", *arguments], capture_output=True, text=True)
    assert (result.returncode, "FILE.yaml OUT" in result.stderr) == (2, True)
