"""What a test proved of one policy, and under which assumptions: as a file, a page and a table of episodes."""

import base64
import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

import ccil_rllib
from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.evaluation.assessment import assess_outcomes
from ccil_rllib.evaluation.endings import ending_warnings
from ccil_rllib.evaluation.episodes import Series
from ccil_rllib.evaluation.outcomes import Outcomes
from ccil_rllib.evaluation.resemblance import LOW
from ccil_rllib.evaluation.terms import Terms
from ccil_rllib.evaluation.verdict import WITHIN
from ccil_rllib.files import to_json
from ccil_rllib.policy.policy import POLICY_FILE, Policy
from ccil_rllib.records import run_folder
from ccil_rllib.records.episode_table import episode_table
from ccil_rllib.records.storage import Folder

VERSION = 1
_BINS = 24
_ORIGINS = {"known": "The task guarantees this.", "given": "This bound was given.", "assumed": "This bound is a guess."}
_IDLE = "This policy hardly resembles the expert. It may keep to its limits by not doing the job."


def form(deterministic: bool) -> str:
    return "deterministic" if deterministic else "sampled"


@dataclass(frozen=True, repr=False)
class Certificate:
    """The last word of `certify`. Unless `certified` is true, it describes a test that failed."""

    series: Series
    outcomes: Outcomes
    sample: Demonstrations
    terms: Terms
    attempts: list[dict[str, Any]]
    method: str

    def __repr__(self) -> str:
        return f"Certificate({self.facts['claim'] or 'Not certified.'})"

    @property
    def policy(self) -> Policy:
        return self.series.policy

    @property
    def certified(self) -> bool:
        return self.assessment["certified"]

    @cached_property
    def assessment(self) -> dict[str, Any]:
        result = assess_outcomes(self.outcomes, self.terms, self.sample)
        certified, notes = result["verdict"] == WITHIN, result["notes"]
        if not certified and not result["void"]:
            notes.append(
                "No policy passed. CCIL, MALM and CVAG can lower their cost, given more --steps. "
                "A smaller --max-episode-cost, if it is true, makes a narrow margin easier to prove."
            )
        if certified and not self.attempts[-1]["passed"]:
            notes.append("The longer training gave no policy that passed, so the one certified before is kept.")
        return {**result, "certified": certified, "form": form(self.series.deterministic), "attempts": self.attempts}

    @cached_property
    def facts(self) -> dict[str, Any]:
        """What `certificate.json` holds."""
        result, series, source = self.assessment, self.series, self.series.source
        costs = {
            name: {**cost, "histogram": _histogram(values)}
            for (name, cost), values in zip(result["costs"].items(), self.outcomes.costs.T, strict=True)
        }
        return {
            "version": VERSION,
            "package_version": ccil_rllib.__version__,
            "certified": self.certified,
            "claim": self._claim() if self.certified else None,
            "resemblance": result["resemblance"],
            "flags": self._flags(),
            "assumptions": self._assumptions(),
            "env": source.label,
            "env_args": json.loads(json.dumps(source.env_args, default=repr), parse_constant=str),
            "method": self.method,
            "policy_sha256": hashlib.sha256(self.policy.to_bytes()).hexdigest(),
            **{key: result[key] for key in ("form", "confidence", "episodes", "return", "expert_return", "attempts")},
            "error_allowed": self.terms.alpha,
            "seeds": {"seed": series.seed, "stream": series.stream, "first": series.episode_seed(0)},
            "costs": costs,
        }

    def _flags(self) -> list[str]:
        assert self.terms.yardstick
        idle = [_IDLE] if self.assessment["resemblance"] < LOW else []
        return idle + ending_warnings(self.terms.yardstick, self.sample)

    def _claim(self) -> str:
        parts = [
            f"at most {100 * budget.limit:g}% of episodes have a {budget.exceeding[0]} above {budget.exceeding[1]:.6g}"
            if budget.exceeding
            else f"the mean {name} of an episode is at most {budget.limit:.6g}"
            for name, budget in self.terms.budgets.items()
            if budget.limit is not None
        ]
        return (
            f"With {100 * self.terms.confidence:g}% confidence, when this policy takes {self.assessment['form']} "
            f"actions in {self.series.source.label}, {', and '.join(parts)}."
        )

    def _assumptions(self) -> list[str]:
        return [
            *(
                f"No episode's {name} can exceed {cost['max_episode_cost']:.6g}. {_ORIGINS[cost['bound_origin']]}"
                for name, cost in self.assessment["costs"].items()
                if cost["limit"] is not None and "of" not in cost
            ),
            "Episodes with different seeds are independent.",
            "The policy is used in the environment that it was tested in. A real system may differ from its simulator.",
        ]

    def write(self, folder: Folder) -> None:
        """The policy and, if it passed, the certificate. An earlier policy's goes first."""
        for name in (run_folder.CERTIFICATE, run_folder.CERTIFICATE_PAGE, run_folder.CERTIFICATE_EPISODES):
            folder.remove(name)
        folder.write(POLICY_FILE, self.policy.to_bytes())
        if self.certified:
            from ccil_rllib.evaluation.resemblance_plot import plot_differences

            assert self.terms.yardstick
            page = _page(self.facts, plot_differences(self.terms.yardstick, self.sample))
            folder.write(run_folder.CERTIFICATE_EPISODES, episode_table(self.series, self.outcomes))
            folder.write(run_folder.CERTIFICATE_PAGE, page.encode())
            folder.write(run_folder.CERTIFICATE, to_json(self.facts).encode())


def _page(facts: dict[str, Any], plot: bytes) -> str:
    from matplotlib.ticker import MaxNLocator

    def ticks(low: float, high: float) -> list[float]:
        return [tick for tick in MaxNLocator(7).tick_values(low, high) if low <= tick <= high]

    template = Path(__file__).with_suffix(".html").read_text(encoding="utf-8")
    page = jinja2.Template(template, autoescape=True, undefined=jinja2.StrictUndefined)
    return page.render(c=facts, ticks=ticks, low=LOW, plot=base64.b64encode(plot).decode())


def _histogram(costs: np.ndarray) -> dict[str, list]:
    low, high = min(float(costs.min()), 0.0), float(costs.max())
    counts, edges = np.histogram(costs, _BINS, (low, high if high > low else low + 1))
    return {"edges": [float(f"{edge:.6g}") for edge in edges], "counts": counts.tolist()}
