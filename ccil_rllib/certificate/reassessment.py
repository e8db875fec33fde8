"""What fresh episodes say of a stored policy's simulator, and of its certificate."""

import contextlib
from typing import Any

from ccil_rllib.certificate.stored import StoredPolicy
from ccil_rllib.errors import warn
from ccil_rllib.files import write_json
from ccil_rllib.runs.folder import run_folder
from ccil_rllib.verdict.judge import Judgement


def bearing_on(stored: StoredPolicy, judgement: Judgement) -> dict[str, Any]:
    """Give the keys `simulator_changes` and `notes`, and warn of a simulator that has changed.

    An episode that breaks the certificate's bound is left on record, for `verify`, `export` and any extension.
    """
    result, source, facts = judgement.assessment, judgement.series.source, stored.certificate
    comparison = stored.compare(source.with_variations(stored.references.get("vary")))  # in its own corners
    notes = list(result["notes"])
    for doubt in stored.doubts(comparison):
        warn(doubt)
    if facts and not comparison.changes and source.is_among(facts["env"], stored.references):
        if facts["form"] != result["form"]:
            notes.append(f"The certificate is for the {facts['form']} policy, not this.")
        costliest = run_folder.costliest_of(result)
        refutation = stored.refutation(costliest)
        if refutation:
            notes.append(f"The certificate is void: {refutation}.")
            record = {"version": run_folder.VERSION, "costliest": costliest}
            with contextlib.suppress(OSError):  # the folder may be someone else's
                write_json(stored.folder / run_folder.REFUTATION, record)
    return {"simulator_changes": comparison.changes, "notes": notes}
