"""Testing one policy for a certificate, however it was made."""

import contextlib
import datetime
from dataclasses import replace

from ccil_rllib.certificate.certificate import Certificate
from ccil_rllib.play.episodes import Series
from ccil_rllib.play.inspection.fingerprint import Fingerprint
from ccil_rllib.play.outcomes import Outcomes
from ccil_rllib.runs.folder.simulator import refuse_changes, simulator_changes
from ccil_rllib.verdict.independence import Finding, check_simulator, check_test
from ccil_rllib.verdict.sequential import Play, proof_has_ended
from ccil_rllib.verdict.statistics.verdict import WITHIN
from ccil_rllib.verdict.terms import Terms


def today() -> str:
    return datetime.date.today().isoformat()


def examine(series: Series, outcomes: Outcomes, fingerprint: Fingerprint) -> Finding:
    """What a test that has passed must also survive. Its simulator may have been edited while the run went on."""
    if not (finding := check_test(series, outcomes)).dependence:
        refuse_changes(simulator_changes(fingerprint, series.source), series.source)
    return finding


def prove(
    series: Series, terms: Terms, fingerprint: Fingerprint, method: str, attempt: int = 1, workers: int = 0
) -> Certificate:
    """The series must be one that played no part in choosing its policy, and `terms.share` that of this attempt."""
    finding = check_simulator(series.source)
    terms = replace(terms.knowing(fingerprint.costliest).knowing(finding.costliest), dependence=finding.dependence)
    with contextlib.closing(Play(series, workers if finding.follows_seed else 0)) as play:
        while not proof_has_ended(outcomes := play.play_on(), terms):
            pass
    if terms.verdict(outcomes) == WITHIN:
        finding = examine(series, outcomes, fingerprint)
        terms = replace(terms.knowing(finding.costliest), dependence=finding.dependence)
    attempts = [{"episodes": len(outcomes), "passed": terms.verdict(outcomes) == WITHIN}]
    return Certificate(series, outcomes, play.sample(), terms, attempts, method, fingerprint, attempt, today())
