"""The user's own figures of an episode, from keys of the simulator's `info`."""

import contextlib
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ccil_rllib.envs import trial
from ccil_rllib.envs.simulators.step_costs import split_key
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError, unknown
from ccil_rllib.spaces.actions import Actions

_REDUCTIONS: dict[str, Callable[[list[float]], Any]] = {
    "sum": sum,
    "last": lambda values: values[-1],
    "mean": np.mean,
    "max": max,
    "min": min,
}
_PATIENCE_SECONDS = 3.0


@dataclass(frozen=True)
class Metric:
    name: str
    """In summaries and tables."""
    key: str
    reduction: str

    def read(self, info: Mapping) -> float | None:
        """None on a step that does not report it."""
        base, indices = (self.key, []) if self.key in info else split_key(self.key)
        if (value := info.get(base)) is None:
            return None
        try:
            for index in indices:
                value = value[index] if isinstance(value, Mapping) and index in value else value[int(index)]
            return float(np.asarray(value, float).item())
        except (LookupError, TypeError, ValueError):
            raise UserError(
                f"The metric {self.key} must be one number, but info has {info[base]!r:.200}. Try {base}[0]."
            ) from None

    def of(self, values: Sequence[float | None]) -> float:
        """An episode's, from its steps' values. One that no step reports has a sum of 0, and is otherwise NaN."""
        reported = [value for value in values if value is not None]
        return float(_REDUCTIONS[self.reduction](reported)) if reported or self.reduction == "sum" else np.nan


def parse_metrics(words: Sequence[str]) -> tuple[Metric, ...]:
    """Each is KEY, which is summed, or KEY:HOW. A key that is asked for in two ways has them in its names."""
    pairs: dict[tuple[str, str], None] = {}
    for word in words:
        key, colon, how = (part.strip() for part in word.rpartition(":"))
        if colon and how.lower() not in _REDUCTIONS:
            raise UserError(f"In the metric {word}: {unknown('reduction', how, _REDUCTIONS)}")
        pairs[(key, how.lower()) if colon else (how, "sum")] = None
    keys = [key for key, _ in pairs]
    return tuple(Metric(f"metric_{key}" + f"_{how}" * (keys.count(key) > 1), key, how) for key, how in pairs)


def check_metrics(metrics: Sequence[Metric], source: EnvSource) -> None:
    """Refuse a key that a whole episode does not report. If an episode takes long, the key is taken on trust."""
    if not metrics:
        return
    with trial.explained(source.label), contextlib.closing(source.make_batch(1, with_infos=True)) as batch:
        action, deadline = Actions.of(batch.action_space).middle[None], time.monotonic() + _PATIENCE_SECONDS
        batch.reset(0, 0)
        keys: dict[str, None] = {}
        while metrics and time.monotonic() < deadline:
            step = batch.step(action)
            keys |= dict.fromkeys(str(key) for key in batch.infos[0] if key != "costs")
            metrics = [metric for metric in metrics if metric.read(batch.infos[0]) is None]
            if metrics and (step.terminated[0] or step.truncated[0]):
                error = unknown("metric", metrics[0].key, keys)
                raise UserError(f"{error} It must be a key of info, on every step or on an episode's last.")
