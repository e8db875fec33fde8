"""The user's own figures of an episode, from keys of the simulator's `info`."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ccil_rllib.envs.simulators.exits import explained
from ccil_rllib.envs.simulators.step_costs import split_key
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError, unknown
from ccil_rllib.play.loop import try_episode
from ccil_rllib.spaces.actions import Actions

_REDUCTIONS: dict[str, Callable[[list[float]], Any]] = {
    "sum": sum,
    "last": lambda values: values[-1],
    "mean": np.mean,
    "max": np.max,
    "min": np.min,
}
_PATIENCE = 2000
"""If an episode has more steps than this, a key is taken on trust."""


@dataclass(frozen=True)
class Metric:
    """A key of `info`, and how its values become one figure for an episode."""

    name: str
    """In summaries and tables."""
    key: str
    reduction: str

    def read(self, info: Mapping) -> float | None:
        """Give a step's value, or None if it does not report one."""
        base, indices = (self.key, []) if self.key in info else split_key(self.key)
        value = info.get(base)
        if value is None:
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
        """Give an episode's, from its steps' values. One that no step reports has a sum of 0, and is otherwise NaN."""
        reported = [value for value in values if value is not None]
        return float(_REDUCTIONS[self.reduction](reported)) if reported or self.reduction == "sum" else np.nan


def key_and_reduction(word: str) -> tuple[str, str]:
    """Read KEY, which is summed, or KEY:HOW."""
    key, colon, how = (part.strip() for part in word.rpartition(":"))
    if colon and how.lower() not in _REDUCTIONS:
        raise UserError(f"In the metric {word}: {unknown('reduction', how, _REDUCTIONS)}")
    return (key, how.lower()) if colon else (how, "sum")


def parse_metrics(words: Sequence[str]) -> tuple[Metric, ...]:
    """Name each metric_KEY. The reduction is added wherever that name would be another's, or another's interval's."""
    pairs = dict.fromkeys(map(key_and_reduction, words))
    keys, names = [key for key, _ in pairs], list[str]()
    for key, how in pairs:
        name = f"metric_{key}" + f"_{how}" * (keys.count(key) > 1)
        while name in names or name.endswith("_interval"):
            name += f"_{how}"
        names.append(name)
    return tuple(Metric(name, *pair) for name, pair in zip(names, pairs, strict=True))


def check_metrics(metrics: Sequence[Metric], source: EnvSource) -> None:
    """Refuse a key that a whole episode does not report."""
    if not metrics:
        return
    with explained(source.label), contextlib.closing(source.make_batch(1, with_infos=True)) as batch:
        middle, infos, missing = Actions.of(batch.action_space).middle, list[Mapping](), list(metrics)

        def act(observation: np.ndarray | None = None) -> np.ndarray | None:
            for info in batch.infos:
                infos.append(info)
                missing[:] = [metric for metric in missing if metric.read(info) is None]
            return middle if missing and len(infos) < _PATIENCE else None

        episode = try_episode(batch, 0, act)
        act()  # to read the last step's
        if missing and (episode.terminated or episode.truncated):
            keys = (str(key) for info in infos for key in info if key != "costs")
            error = unknown("metric", missing[0].key, keys)
            raise UserError(f"{error} It must be a key of info, on every step or on an episode's last.")
