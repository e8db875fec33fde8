"""A folder for the certificate of a policy that was made elsewhere. Each test in it has a smaller share of the chance
of error than the last, so that all of them together keep the confidence."""

import hashlib
from dataclasses import replace
from pathlib import Path
from typing import Any

from ccil_rllib.certificate.certificate import Certificate
from ccil_rllib.certificate.proof import prove
from ccil_rllib.certificate.stored import StoredPolicy
from ccil_rllib.files import to_json
from ccil_rllib.play.episodes import Series
from ccil_rllib.play.inspection.fingerprint import Fingerprint
from ccil_rllib.runs.folder import replacement, run_folder
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.verdict.statistics.planning import share_of
from ccil_rllib.verdict.terms import Terms

ATTEMPTS = "attempts.json"
_FIRST_STREAM = 1_000_000
"""No run's own tests reach it."""


class Retest:
    """Its caller holds the folder's lock."""

    def __init__(self, out: Path, series: Series, terms: Terms, **also_asked: Any) -> None:
        self._folder, self._series = Folder.at(out), series
        replacement.complete(self._folder)
        self._terms = terms = terms.knowing(run_folder.read_refutation(self._folder))
        standing = StoredPolicy(out)
        self.attempts: list[dict[str, Any]] = (standing.parsed(ATTEMPTS) or {}).get("attempts", [])
        bounds = {name: None if budget.origin == "assumed" else budget.bound for name, budget in terms.budgets.items()}
        self.asked = {"limits": terms.limits, "bounds": bounds, "confidence": terms.confidence, **also_asked}
        self.asked["form"] = series.form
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
        series, terms = replace(self._series, stream=_FIRST_STREAM + number, fresh=True), self._terms
        fingerprint = fingerprint or Fingerprint.take(series.source)
        return prove(series, replace(terms, share=share_of(number)), fingerprint, method, number, workers)

    def conclude(self, answer: dict[str, Any], files: replacement.Files) -> None:
        self.attempts[-1]["answer"] = answer
        replacement.replace_files(self._folder, {**files, ATTEMPTS: self._attempts_file()})

    def _attempts_file(self) -> bytes:
        return to_json({"version": run_folder.VERSION, "attempts": self.attempts}).encode()


def folder_files(certificate: Certificate, description: dict[str, Any], summary: dict[str, Any]) -> replacement.Files:
    """The certificate's, and those with which `ccil evaluate` takes the folder."""
    reference = certificate.terms.reference
    return certificate.files | {
        run_folder.REFERENCE: reference.to_bytes() if reference else None,
        run_folder.RESEMBLANCE_PLOT: certificate.plot,
        run_folder.SUMMARY: to_json(summary | certificate.assessment).encode(),
        run_folder.DESCRIPTION: to_json(description).encode(),
    }
