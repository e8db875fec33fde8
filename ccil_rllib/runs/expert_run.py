"""What is recorded of an expert once its run has finished."""

from pathlib import Path

from ccil_rllib.demos.formats import EXPERT_FILE
from ccil_rllib.demos.native import write_native
from ccil_rllib.files import write_json
from ccil_rllib.policy.policy import load_policy
from ccil_rllib.problem.experts import record_demonstrations
from ccil_rllib.runs.folder import run_folder
from ccil_rllib.runs.run_spec import RunSpec

_MANIFEST = "manifest.json"
FILES = _MANIFEST, EXPERT_FILE


def record_expert(spec: RunSpec, out: Path) -> Path:
    """Write `manifest.json` and the demonstrations, and return the path of the latter."""
    summary, curve = run_folder.read_summary(out), run_folder.read_curve(out)
    last_quarter = curve[len(curve) * 3 // 4 :]
    positive = sum(row["lambda"] > 0 for row in last_quarter) / len(last_quarter)
    manifest = {
        "version": run_folder.VERSION,
        "steps": summary["env_steps"],
        "limit": summary["expert_cost"],
        **{key: summary[key] for key in ("env", "seed", "episodes", "return", "cost", "train_seconds")},
        "lambda_positive_share": positive,
        "limit_active": positive >= 0.9,
    }
    write_json(out / _MANIFEST, manifest)
    path = out / EXPERT_FILE
    write_native(record_demonstrations(load_policy(out), spec.problem.source), path)
    return path
