"""What an exported model says of its certificate, and whether it is the policy that was tested."""

import json

from ccil_rllib.certificate.stored import Comparison, StoredPolicy
from ccil_rllib.certificate.wording import form
from ccil_rllib.policy.policy import POLICY_FILE
from ccil_rllib.runs.folder import run_folder


def onnx_metadata(
    stored: StoredPolicy, sampled: bool, comparison: Comparison | None
) -> tuple[dict[str, str], list[str]]:
    """Also returns warnings, if the model or its simulator is not what was tested."""
    exported, doubts = form(not sampled), stored.doubts(comparison) if comparison else []
    comparison = comparison or Comparison([], False)
    checked = "unchanged" if comparison.fingerprinted and not comparison.obstacle else "not checked"
    metadata = {"form": exported, "certified": "false", "simulator": "changed" if comparison.changes else checked}
    if stored.misplaced:
        return metadata, [*doubts, f"{stored.misplaced}, so the model does not carry it."]
    if comparison.changes:
        return metadata, doubts
    if refutation := stored.refutation():
        return metadata, [*doubts, f"The certificate is void, so the model does not carry it: {refutation}."]
    if facts := stored.certificate:
        metadata |= {"certificate": json.dumps(facts), "certified": json.dumps(facts["form"] == exported)}
    elif not (facts := stored.parsed(run_folder.SUMMARY)) or stored.name != POLICY_FILE:
        return metadata, doubts
    elif facts.get("certified") is False:
        return metadata, [*doubts, "This policy failed its test for a certificate."]
    if (tested := facts.get("form", "sampled")) == exported:
        return metadata, doubts
    what = "certificate" if "certificate" in metadata else "run's verdict"
    same = "with --sampled" if tested == "sampled" else "without --sampled"
    return metadata, [
        *doubts,
        f"This model is the {exported} policy, but the {what} is for the {tested} one, whose cost can differ. "
        f"Export {same}, or test this form: ccil evaluate {stored.folder} --{exported}",
    ]
