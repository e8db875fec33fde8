"""What fresh episodes say of a stored policy, and of its certificate."""

import contextlib
import warnings
from dataclasses import replace
from typing import Any

from ccil_rllib.certificate.stored import Comparison, StoredPolicy
from ccil_rllib.errors import DataWarning
from ccil_rllib.files import write_json
from ccil_rllib.runs.folder import run_folder
from ccil_rllib.verdict.assessment import assess_outcomes, provable_notes
from ccil_rllib.verdict.independence import check_test
from ccil_rllib.verdict.sequential import Play
from ccil_rllib.verdict.statistics.verdict import OVER, UNSURE, WITHIN
from ccil_rllib.verdict.terms import Terms


def reassess(stored: StoredPolicy | None, play: Play, terms: Terms, gave_up: bool) -> dict[str, Any]:
    """`gave_up` if the test would have gone on while it could still tell. Warns of a simulator that has changed."""
    series, outcomes, source, comparison = play.series, play.outcomes, play.series.source, Comparison([], False)
    if stored:  # in the corners that it was made for, whichever are played now
        comparison = stored.compare(source.with_variations(stored.references.get("vary")))
    if terms.verdict(outcomes) in (WITHIN, OVER):
        finding = check_test(series, outcomes, thorough=False)
        terms = replace(terms.knowing(finding.costliest), dependence=finding.dependence)
    result = assess_outcomes(outcomes, terms, play.sample())
    result |= {"form": series.form, "simulator_changes": comparison.changes}
    if gave_up and result["verdict"] == UNSURE:
        result["notes"] += provable_notes(result)
    if not stored:
        return result
    doubts = stored.doubts(comparison) + ([f"{stored.misplaced}."] if stored.misplaced else [])
    if (facts := stored.certificate) and not comparison.changes and source.is_among(facts["env"], stored.references):
        result["notes"] += _bearing_on(stored, facts, result)
    for doubt in doubts:
        warnings.warn(doubt, DataWarning, stacklevel=1)
    return result


def _bearing_on(stored: StoredPolicy, facts: dict[str, Any], result: dict[str, Any]) -> list[str]:
    """An episode that breaks the certificate's bound is left on record, for `verify`, `export` and any extension."""
    notes = [] if facts["form"] == result["form"] else [f"The certificate is for the {facts['form']} policy, not this."]
    costliest = run_folder.costliest_of(result)
    if refutation := stored.refutation(costliest):
        notes.append(f"The certificate is void: {refutation}.")
        with contextlib.suppress(OSError):  # the folder may be someone else's
            write_json(stored.folder / run_folder.REFUTATION, {"version": run_folder.VERSION, "costliest": costliest})
    return notes
