"""Whether a stored policy may be exported, and what its model says of how it was tested."""

import json
from typing import Any

from ccil_rllib.certificate.stored import Comparison, StoredPolicy
from ccil_rllib.errors import warn
from ccil_rllib.policy.policy import POLICY_FILE
from ccil_rllib.runs.folder import run_folder
from ccil_rllib.runs.folder.finished_run import FinishedRun


def stored_failures(stored: StoredPolicy) -> list[str] | None:
    """Say why its run did not pass, or did not get the certificate that was asked for. None if that is not known."""
    judged = stored.name == POLICY_FILE and stored.read(run_folder.SUMMARY) and stored.read(run_folder.DESCRIPTION)
    summary: dict[str, Any] = FinishedRun.open(stored.folder).summary if judged else {}
    if summary.get("passed") is None:
        return [] if stored.certificate else None
    return summary["failures"] or ["It failed its test for a certificate."] * (summary.get("certified") is False)


def onnx_metadata(
    stored: StoredPolicy, sampled: bool | None, comparison: Comparison | None, failures: list[str] | None
) -> dict[str, str]:
    """Also warns of all in which the model or its simulator is not what was tested."""
    for doubt in stored.doubts(comparison):
        warn(doubt)
    comparison = comparison or Comparison()
    checked = "unchanged" if comparison.fingerprinted and not comparison.obstacle else "not checked"
    metadata = {"certified": "false", "simulator": "changed" if comparison.changes else checked}
    own_form = sampled != stored.content.deterministic
    if not own_form:
        flag = "--sampled" if sampled else "--deterministic"
        warn(f"This form is untested, and its cost can differ. To test it: ccil evaluate {stored.folder} {flag}")
    elif failures is not None:
        metadata |= {"tested": "true", "passed": "true"}
    elif stored.content.untested:
        warn(f"This policy is untested: it has never played. To test it: ccil evaluate {stored.folder} --env ENV")
    if failures:
        return metadata | {"passed": "false", "forced": "true", "failures": json.dumps(failures)}
    refutation = stored.refutation()
    if refutation:
        warn(f"The certificate is void, so the model does not carry it: {refutation}.")
    elif stored.certificate and not comparison.changes:
        carried = json.dumps(stored.parsed(run_folder.CERTIFICATE, stored.certificate["version"]))
        metadata |= {"certificate": carried, "certified": json.dumps(own_form)}
    return metadata
