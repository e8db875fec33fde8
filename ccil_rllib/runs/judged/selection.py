"""Choosing the policy to test for a certificate, by episodes that the test never sees. The reward plays no part."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ccil_rllib.verdict import validation
from ccil_rllib.verdict.gate import job_needed
from ccil_rllib.verdict.requirements import Requirement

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
    fit = [place for place, result in enumerate(results) if likely[place] and is_fit(result, requirements)]
    places, required = fit or range(len(results)), [each for each in requirements if each.figure != "score"]
    limits = [np.inf if cost["limit"] is None else cost["limit"] for cost in results[0]["costs"].values()]

    def estimate(result: Result) -> validation.Estimate:
        means = [cost["cost"] for cost in result["costs"].values()]
        figures = np.array(means + [each.check(result)["value"] for each in required], float)  # None becomes NaN
        signs = [1] * len(means) + [each.sign for each in required]
        return validation.Estimate(job_of(result), 0.0, figures * signs, np.zeros(len(figures)))

    targets = np.array(limits + [each.sign * each.bound for each in required])
    return places[validation.choose([estimate(results[place]) for place in places], targets)]
