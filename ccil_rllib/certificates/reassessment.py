"""What fresh episodes say of a stored policy, and of its certificate."""

import warnings
from dataclasses import replace
from typing import Any

from ccil_rllib.certificates.stored import StoredPolicy
from ccil_rllib.certificates.wording import form
from ccil_rllib.errors import DataWarning
from ccil_rllib.evaluation.assessment import assess_outcomes, provable_notes
from ccil_rllib.evaluation.independence import check_test
from ccil_rllib.evaluation.sequential import Play
from ccil_rllib.evaluation.terms import Terms
from ccil_rllib.statistics.verdict import OVER, UNSURE, WITHIN, Budget


def reassess(stored: StoredPolicy, play: Play, terms: Terms, gave_up: bool) -> dict[str, Any]:
    """`gave_up` if the test would have gone on while it could still tell. Warns of a simulator that has changed."""
    series, outcomes, comparison = play.series, play.outcomes, stored.compare(play.series.source)
    if terms.verdict(outcomes) in (WITHIN, OVER):
        finding = check_test(series, outcomes, thorough=False)
        terms = replace(terms.knowing(finding.costliest), dependence=finding.dependence)
    result = assess_outcomes(outcomes, terms, play.sample())
    result |= {"form": form(series.deterministic), "simulator_changes": comparison.changes}
    if gave_up and result["verdict"] == UNSURE:
        result["notes"] += provable_notes(result)
    doubts = stored.doubts(comparison) + ([f"{stored.misplaced}."] if stored.misplaced else [])
    if (facts := stored.certificate) and not comparison.changes:
        result["notes"] += _bearing_on(facts, result)
    for doubt in doubts:
        warnings.warn(doubt, DataWarning, stacklevel=1)
    return result


def _bearing_on(facts: dict[str, Any], result: dict[str, Any]) -> list[str]:
    notes = [] if facts["form"] == result["form"] else [f"The certificate is for the {facts['form']} policy, not this."]
    for name, cost in facts["costs"].items():
        seen, bound = result["costs"].get(name, {}).get("costliest_seen"), cost["max_episode_cost"]
        if cost["limit"] is not None and seen is not None and Budget(None, bound).refuted_by(seen):
            notes.append(f"This voids the certificate, which assumes that no episode's {name} can exceed {bound:.6g}.")
    return notes
