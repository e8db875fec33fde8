"""What a test proved of one policy, and under which assumptions: as a file, a page and a table of episodes."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

import ccil_rllib
from ccil_rllib.certificate import wording
from ccil_rllib.certificate.episode_table import episode_table
from ccil_rllib.certificate.page import render_page
from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.files import to_json
from ccil_rllib.play.episodes import Series
from ccil_rllib.play.inspection.fingerprint import Fingerprint
from ccil_rllib.play.outcomes import Outcomes
from ccil_rllib.policy.controllers.controller import CONTROLLER_FILE, Controller
from ccil_rllib.policy.policy import POLICY_FILE, Policy
from ccil_rllib.runs.folder import run_folder
from ccil_rllib.runs.folder.replacement import replace_files
from ccil_rllib.runs.folder.simulator import fingerprint_file
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.verdict.assessment import assess_outcomes, provable_notes
from ccil_rllib.verdict.endings import ending_warnings
from ccil_rllib.verdict.resemblance import LOW
from ccil_rllib.verdict.statistics.verdict import WITHIN
from ccil_rllib.verdict.terms import Terms

VERSION = 2
"""Version 1 has no fingerprint, date or hashes of its files."""
_BINS = 24
_IDLE = "This policy hardly resembles the expert. It may keep to its limits by not doing the job."
_FROM_THE_ASSESSMENT = (
    "form", "confidence", "episodes", "return", "expert_return", "attempts", "resemblance", "early_endings",
    "early_endings_interval",
)  # fmt: skip


@dataclass(frozen=True, repr=False)
class Certificate:
    """The last word of `certify`. Unless `certified` is true, it describes a test that failed."""

    series: Series
    outcomes: Outcomes
    sample: Demonstrations
    terms: Terms
    attempts: list[dict[str, Any]]
    method: str
    fingerprint: Fingerprint
    attempt: int
    date: str

    def __repr__(self) -> str:
        return f"Certificate({self._findings['claim'] or 'Not certified.'})"

    @property
    def policy(self) -> Policy:
        assert isinstance(self.series.policy, Policy), "it is a controller's certificate"
        return self.series.policy

    @property
    def certified(self) -> bool:
        return self.assessment["certified"]

    @property
    def void(self) -> bool:
        return self.assessment["void"]

    @cached_property
    def assessment(self) -> dict[str, Any]:
        result = assess_outcomes(self.outcomes, self.terms, self.sample)
        certified, notes = result["verdict"] == WITHIN, result["notes"]
        if not certified and not result["void"]:
            notes += provable_notes(result)
            trained = isinstance(self.series.policy, Policy)
            notes.append(
                "No policy passed. CCIL, MALM and CVAG can lower their cost, given more --steps. " * trained
                + "A smaller --max-episode-cost, if it is true, makes a narrow margin easier to prove."
            )
        if certified and not self.attempts[-1]["passed"]:
            notes.append("The longer training gave no policy that passed, so the one certified before is kept.")
        form = self.series.form
        return {**result, "certified": certified, "form": form, "attempts": self.attempts}

    @cached_property
    def facts(self) -> dict[str, Any]:
        """What `certificate.json` holds."""
        hashes = {name: hashlib.sha256(data).hexdigest() for name, data in self._evidence.items()}
        return self._findings | {"files": hashes}

    @cached_property
    def _findings(self) -> dict[str, Any]:
        result, series, source = self.assessment, self.series, self.series.source
        costs = {
            name: {**cost, "histogram": _histogram(values)}
            for (name, cost), values in zip(result["costs"].items(), self.outcomes.costs.T, strict=True)
        }
        variations, idle = (
            result.get("variations", []),
            result["resemblance"] is not None and result["resemblance"] < LOW,
        )
        claim = wording.claim(costs, self.terms.confidence, result["form"], source.label, variations)
        return {
            "version": VERSION,
            "package_version": ccil_rllib.__version__,
            "certified": self.certified,
            "claim": claim if self.certified else None,
            "date": self.date,
            "flags": [_IDLE] * idle + ending_warnings(result, len(self.outcomes)),
            "assumptions": wording.assumptions(costs),
            "voided_by": wording.voided_by(costs, result["form"]),
            "env": source.label,
            "env_args": _plain(source.env_args),
            "source": None if source.factory else _plain(source.references()),
            "method": self.method,
            "policy_sha256": hashlib.sha256(series.policy.to_bytes()).hexdigest(),
            "controller": series.policy.label if isinstance(series.policy, Controller) else None,
            **{key: result[key] for key in _FROM_THE_ASSESSMENT},
            "attempt": self.attempt,
            "error_allowed": self.terms.alpha,
            "seeds": {"seed": series.seed, "stream": series.stream, "first": series.episode_seed(0)},
            "costs": costs,
            "variations": variations,
        }

    @cached_property
    def plot(self) -> bytes | None:
        """The signals in which the policy differs most from the expert, as a PNG."""
        from ccil_rllib.verdict.resemblance_plot import plot_differences  # matplotlib is slow to import

        return plot_differences(self.terms.reference, self.sample) if self.terms.reference else None

    @cached_property
    def _evidence(self) -> dict[str, bytes]:
        if not self.certified:
            return {}
        return {
            run_folder.FINGERPRINT: fingerprint_file(self.fingerprint),
            run_folder.CERTIFICATE_EPISODES: episode_table(self.series, self.outcomes),
            run_folder.CERTIFICATE_PAGE: render_page(self._findings, self.plot),
        }

    @property
    def files(self) -> dict[str, bytes | None]:
        """The policy and, if it passed, the certificate. Otherwise an earlier policy's is to be removed."""
        name = CONTROLLER_FILE if isinstance(self.series.policy, Controller) else POLICY_FILE
        policy: dict[str, bytes | None] = {
            POLICY_FILE: None,
            CONTROLLER_FILE: None,
            name: self.series.policy.to_bytes(),
        }
        if not self.certified:
            return policy | dict.fromkeys(run_folder.CERTIFICATE_FILES)
        return {**policy, **self._evidence, run_folder.CERTIFICATE: to_json(self.facts).encode()}

    def write(self, folder: Folder) -> None:
        replace_files(folder, self.files)


def _plain(value: Any) -> Any:
    return json.loads(json.dumps(value, default=repr), parse_constant=str)


def _histogram(costs: np.ndarray) -> dict[str, list]:
    low, high = min(float(costs.min()), 0.0), float(costs.max())
    counts, edges = np.histogram(costs, _BINS, (low, high if high > low else low + 1))
    return {"edges": [float(f"{edge:.6g}") for edge in edges], "counts": counts.tolist()}
