"""A folder for the certificate of a policy that was made elsewhere.

Each test in it has a smaller share of the chance of error than the last, so that together they keep the confidence.
"""

import contextlib
import hashlib
from dataclasses import replace
from pathlib import Path
from typing import Any

from ccil_rllib.certificate import trust
from ccil_rllib.certificate.certificate import Certificate, certifies, examined
from ccil_rllib.certificate.stored import StoredPolicy
from ccil_rllib.files import to_json
from ccil_rllib.play.episodes import Series
from ccil_rllib.play.inspection.fingerprint import Fingerprint
from ccil_rllib.runs.folder import replacement, run_folder
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.runs.judged.final_result import likeness_files
from ccil_rllib.verdict.independence import check_simulator
from ccil_rllib.verdict.sequential import Play, proof_has_ended
from ccil_rllib.verdict.statistics.planning import share_of
from ccil_rllib.verdict.terms import Terms

ATTEMPTS = "attempts.json"
_FIRST_STREAM = 1_000_000
"""No run's own tests reach it."""


class Retest:
    """Its caller holds the folder's lock. The series must have played no part in choosing its policy."""

    def __init__(self, out: Path, series: Series, terms: Terms, **also_asked: Any) -> None:
        self._folder, self._series, standing = Folder.at(out), series, StoredPolicy(out)
        replacement.complete(self._folder)
        self._terms = terms = terms.knowing(run_folder.read_refutation(self._folder))
        self.attempts: list[dict[str, Any]] = (standing.parsed(ATTEMPTS) or {}).get("attempts", [])
        trust.note_own(out, series.source, series.policy)
        bounds = {name: None if budget.origin == "assumed" else budget.bound for name, budget in terms.budgets.items()}
        self.asked = {"limits": terms.limits, "bounds": bounds, "confidence": terms.confidence, "form": series.form}
        self.asked |= also_asked | {each.text: True for each in terms.requirements}
        self._digest = hashlib.sha256(series.policy.to_bytes()).hexdigest()
        self.stands = bool(standing.certificate) and not terms.refuted and not standing.compare(series.source).changes
        """The folder has a certificate that holds in this simulator."""

    @property
    def answer(self) -> dict[str, Any] | None:
        """The last test's, if that was of this policy on these terms, and is still true."""
        last = self.attempts[-1] if self.attempts else {}
        same = last.get("answer") and (last["asked"], last["policy"]) == (self.asked, self._digest)
        return last["answer"] if same and (self.stands or not last["answer"]["certified"]) else None

    def test(self, name: str, method: str, fingerprint: Fingerprint | None, workers: int) -> Certificate:
        self.attempts.append({"run": name, "policy": self._digest, "asked": self.asked})
        self._folder.write(ATTEMPTS, self._attempts_file())  # first, so that a test that is cut off has spent its share
        number = len(self.attempts)
        series = replace(self._series, stream=_FIRST_STREAM + number, fresh=True)
        fingerprint, finding = fingerprint or Fingerprint.take(series.source), check_simulator(series.source)
        terms = self._terms.knowing(fingerprint.costliest).knowing(finding.costliest)
        terms = replace(terms, share=share_of(number), dependence=finding.dependence)
        with contextlib.closing(Play(series, workers if finding.follows_seed else 0)) as play:
            while not proof_has_ended(play.play_on(), terms):
                pass
        judgement = examined(play, terms, fingerprint)
        attempts = [{"episodes": len(play), "passed": certifies(judgement)}]
        return Certificate(judgement, attempts, method, fingerprint, number)

    def conclude(self, answer: dict[str, Any], files: replacement.Files) -> None:
        self.attempts[-1]["answer"] = answer
        replacement.replace_files(self._folder, {**files, ATTEMPTS: self._attempts_file()})

    def _attempts_file(self) -> bytes:
        return to_json({"version": run_folder.VERSION, "attempts": self.attempts}).encode()


def folder_files(certificate: Certificate, description: dict[str, Any], summary: dict[str, Any]) -> replacement.Files:
    """Give the certificate's files, and those with which `ccil evaluate` takes the folder."""
    return {
        **certificate.files,
        **likeness_files(certificate.judgement),
        run_folder.SUMMARY: to_json(summary | certificate.assessment).encode(),
        run_folder.DESCRIPTION: to_json(description).encode(),
    }
