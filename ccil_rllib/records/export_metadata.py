"""What an exported model says of its certificate, and whether it is the policy that was tested."""

import hashlib
import json
from pathlib import Path

from ccil_rllib.policy.policy import POLICY_FILE
from ccil_rllib.records import run_folder
from ccil_rllib.records.certificate import VERSION, form


def onnx_metadata(policy: Path, sampled: bool) -> tuple[dict[str, str], str | None]:
    """For a policy's file or folder. Also returns a warning, if the model is not what was tested."""
    file, exported = policy / POLICY_FILE if policy.is_dir() else policy, form(not sampled)
    path, summary = file.with_name(run_folder.CERTIFICATE), file.with_name(run_folder.SUMMARY)
    metadata = {"form": exported, "certified": "false"}
    if path.is_file():
        facts = run_folder.parse_versioned(path.read_bytes(), path, VERSION)
        if facts.get("policy_sha256") != hashlib.sha256(file.read_bytes()).hexdigest():
            return metadata, f"{path} is for another policy than {file}, so the model does not carry it."
        metadata |= {"certificate": json.dumps(facts), "certified": json.dumps(facts["form"] == exported)}
    elif summary.is_file() and file.name == POLICY_FILE:
        facts = run_folder.read_summary(file.parent)
        if facts.get("certified") is False:
            return metadata, "This policy failed its test for a certificate."
    else:
        return metadata, None
    if (tested := facts.get("form", "sampled")) == exported:
        return metadata, None
    what = "certificate" if "certificate" in metadata else "run's verdict"
    same = "with --sampled" if tested == "sampled" else "without --sampled"
    test = f"ccil evaluate {file.parent}{'' if sampled else ' --deterministic'}"
    return metadata, (
        f"This model is the {exported} policy, but the {what} is for the {tested} one, whose cost can differ. "
        f"Export {same}, or test this form: {test}"
    )
