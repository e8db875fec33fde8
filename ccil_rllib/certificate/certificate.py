"""What a test proved of one policy, and under which assumptions: as a file, a page and a table of episodes."""

import datetime
import hashlib
import json
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

import ccil_rllib
from ccil_rllib.certificate import wording
from ccil_rllib.certificate.episode_table import episode_table
from ccil_rllib.certificate.page import render_page
from ccil_rllib.files import to_json
from ccil_rllib.play.inspection.fingerprint import Fingerprint
from ccil_rllib.policy.controllers.controller import CONTROLLER_FILE, Controller
from ccil_rllib.policy.policy import POLICY_FILE, Policy
from ccil_rllib.runs.folder import run_folder
from ccil_rllib.runs.folder.simulator import fingerprint_file, refuse_changes, simulator_changes
from ccil_rllib.verdict.assessment import provable_notes
from ccil_rllib.verdict.endings import ending_warnings
from ccil_rllib.verdict.judge import Judgement, judge
from ccil_rllib.verdict.sequential import Play
from ccil_rllib.verdict.statistics.verdict import WITHIN
from ccil_rllib.verdict.terms import Terms

VERSION = 3
_BINS = 24
_FROM_THE_ASSESSMENT = (
    "certified", "form", "confidence", "episodes", "return", "expert_return", "attempts", "resemblance", "job",
    "job_test", "requirements", "early_endings", "early_endings_interval",
)  # fmt: skip


def examined(play: Play, terms: Terms, fingerprint: Fingerprint) -> Judgement:
    """Judge a test that has ended. Its simulator may have been edited while it went on, which is refused."""
    judgement, source = judge(play, terms, thorough=True), play.series.source
    if judgement.assessment["verdict"] == WITHIN:
        refuse_changes(simulator_changes(fingerprint, source), source)
    return judgement


def certifies(judgement: Judgement) -> bool:
    """Whether the limits are proven, and the policy passes the gate."""
    return judgement.assessment["verdict"] == WITHIN and judgement.assessment["passed"]


def today() -> str:
    return datetime.date.today().isoformat()


@dataclass(frozen=True, repr=False)
class Certificate:
    """The last word of `certify`. Unless `certified` is true, it describes a test that failed."""

    judgement: Judgement
    attempts: list[dict[str, Any]]
    method: str
    fingerprint: Fingerprint
    attempt: int
    date: str = field(default_factory=today)

    def __repr__(self) -> str:
        return f"Certificate({self._findings['claim'] or 'Not certified.'})"

    @property
    def policy(self) -> Any:
        """The policy or the controller, as it was tested."""
        return self.judgement.series.tested

    @property
    def certified(self) -> bool:
        return certifies(self.judgement)

    @property
    def void(self) -> bool:
        return self.assessment["void"]

    @cached_property
    def assessment(self) -> dict[str, Any]:
        result = self.judgement.assessment
        notes = list(result["notes"])
        if result["verdict"] != WITHIN and not result["void"]:
            notes += provable_notes(result)
            notes.append(
                "No policy passed. CCIL, MALM and CVAG can lower their cost, given more --steps. "
                * isinstance(self.policy, Policy)
                + "A smaller --max-episode-cost, if it is true, makes a narrow margin easier to prove."
            )
        if self.certified and not self.attempts[-1]["passed"]:
            notes.append("The longer training gave no policy that passed, so the one certified before is kept.")
        return {**result, "notes": notes, "certified": self.certified, "attempts": self.attempts}

    @cached_property
    def facts(self) -> dict[str, Any]:
        """What `certificate.json` holds."""
        hashes = {name: hashlib.sha256(data).hexdigest() for name, data in self._evidence.items()}
        return self._findings | {"files": hashes}

    @cached_property
    def _findings(self) -> dict[str, Any]:
        result, series, outcomes = self.assessment, self.judgement.series, self.judgement.outcomes
        source, variations = series.source, result.get("variations", [])
        costs = {
            name: {**cost, "histogram": _histogram(values)}
            for (name, cost), values in zip(result["costs"].items(), outcomes.costs.T, strict=True)
        }
        claim = wording.claim(costs, result["confidence"], result["form"], source.label, variations)
        return {
            "version": VERSION,
            "package_version": ccil_rllib.__version__,
            "claim": claim if self.certified else None,
            "date": self.date,
            "flags": ending_warnings(result, len(outcomes)),
            "assumptions": wording.assumptions(costs),
            "voided_by": wording.voided_by(costs, result["form"]),
            "env": source.label,
            "env_args": _plain(source.env_args),
            "source": None if source.factory else _plain(source.references()),
            "method": self.method,
            "policy_sha256": hashlib.sha256(self.policy.to_bytes()).hexdigest(),
            "controller": self.policy.label if isinstance(self.policy, Controller) else None,
            "controller_digest": self.policy.digest if isinstance(self.policy, Controller) else None,
            **{key: result[key] for key in _FROM_THE_ASSESSMENT},
            "attempt": self.attempt,
            "error_allowed": self.judgement.terms.alpha,
            "seeds": {"seed": series.seed, "stream": series.stream, "first": series.episode_seed(0)},
            "costs": costs,
            "variations": variations,
        }

    @cached_property
    def _evidence(self) -> dict[str, bytes]:
        if not self.certified:
            return {}
        return {
            run_folder.FINGERPRINT: fingerprint_file(self.fingerprint),
            run_folder.CERTIFICATE_EPISODES: episode_table(self.judgement.series, self.judgement.outcomes),
            run_folder.CERTIFICATE_PAGE: render_page(self._findings, self.judgement.plot),
        }

    @property
    def files(self) -> dict[str, bytes | None]:
        """The policy and, if it passed, the certificate. Otherwise an earlier policy's is to be removed."""
        files: dict[str, bytes | None] = dict.fromkeys([POLICY_FILE, CONTROLLER_FILE])
        files[CONTROLLER_FILE if isinstance(self.policy, Controller) else POLICY_FILE] = self.policy.to_bytes()
        if not self.certified:
            return files | dict.fromkeys(run_folder.CERTIFICATE_FILES)
        return {**files, **self._evidence, run_folder.CERTIFICATE: to_json(self.facts).encode()}


def _plain(value: Any) -> Any:
    return json.loads(json.dumps(value, default=repr), parse_constant=str)


def _histogram(costs: np.ndarray) -> dict[str, list]:
    low, high = min(float(costs.min()), 0.0), float(costs.max())
    counts, edges = np.histogram(costs, _BINS, (low, high if high > low else low + 1))
    return {"edges": [float(f"{edge:.6g}") for edge in edges], "counts": counts.tolist()}
