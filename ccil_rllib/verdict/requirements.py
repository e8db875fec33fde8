"""The user's own terms, such as `unserved<=1`."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ccil_rllib.errors import UserError
from ccil_rllib.play.own_metrics import Metric, key_and_reduction, parse_metrics

OF_THE_RESULT = "resemblance", "job", "score", "early_endings"


@dataclass(frozen=True)
class Requirement:
    """A bound on one of a result's figures. That of a key of `info` is its mean over episodes."""

    text: str
    figure: str
    """The result's key."""
    sign: int
    """It is 1 for <= and -1 for >=."""
    bound: float

    def check(self, result: Mapping[str, Any]) -> dict[str, Any]:
        """Give the figure's value, and whether it meets the bound. One that could not be measured does not."""
        value = result.get(self.figure)
        if self.figure == "early_endings" and value and self.bound < 1:  # a share, and not a count
            value /= result["episodes"]
        met = value is not None and self.sign * value <= self.sign * self.bound
        return {"requirement": self.text, "value": value, "met": met}


def _parts(text: str) -> tuple[str, int, float]:
    match = re.fullmatch(r"\s*([^<>=]*[^<>=\s])\s*(<=|>=|≤|≥)(.*)", text)
    try:
        if match and math.isfinite(bound := float(match[3])):
            return match[1], 1 if match[2] in ("<=", "≤") else -1, bound
    except ValueError:
        pass
    raise UserError(f"The requirement '{text}' must be KEY<=NUMBER or KEY>=NUMBER. In a shell, put it in quotes.")


def parse_terms(settings: Any) -> tuple[tuple[Metric, ...], tuple[Requirement, ...]]:
    """Read the settings `metrics` and `require`. Each key of `info` that is required is also a metric."""
    parts = list(map(_parts, settings.require))
    metrics = parse_metrics([*settings.metrics, *(word for word, _, _ in parts if word not in OF_THE_RESULT)])
    names = {(metric.key, metric.reduction): metric.name for metric in metrics}
    return metrics, tuple(
        Requirement(text.strip(), word if word in OF_THE_RESULT else names[key_and_reduction(word)], sign, bound)
        for text, (word, sign, bound) in zip(settings.require, parts, strict=True)
    )


def metrics_of(settings: Any) -> tuple[Metric, ...]:
    return parse_terms(settings)[0]
