"""Choosing the policy to test for a certificate, by episodes that the test never sees. The reward plays no part."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ccil_rllib.verdict.gate import job_needed
from ccil_rllib.verdict.requirements import Requirement
from ccil_rllib.verdict.validation import Estimate

Result = Mapping[str, Any]


def job_of(result: Result) -> float:
    """Resemblance stands in where the job could not be measured."""
    return result["resemblance"] if result["job"] is None else result["job"]


def is_fit(result: Result, requirements: Sequence[Requirement]) -> bool:
    """Whether it does the job and meets the requirements, as far as that can be said without the reward."""
    met = all(each.check(result)["met"] for each in requirements if each.figure != "score")
    return met and job_of(result) >= job_needed(result["costs"])


def choose(results: Sequence[Result], likely: Sequence[bool], requirements: Sequence[Requirement]) -> int:
    """Give the place of the best of these assessments. Those that are fit, and `likely` to be proven, come first."""

    def merit(place: int) -> tuple[bool, float]:
        result, costs = results[place], results[place]["costs"].values()
        limited = [(cost["cost"], cost["limit"]) for cost in costs if cost["limit"] is not None]
        for each in requirements:
            value = each.check(result)["value"]
            if value is not None and each.figure != "score":
                limited.append((each.sign * value, each.sign * each.bound))
        figures, limits = np.transpose(limited)
        estimate = Estimate(job_of(result), 0.0, figures, 0 * figures)
        return likely[place] and is_fit(result, requirements), estimate.merit(limits)

    return max(range(len(results)), key=merit)
