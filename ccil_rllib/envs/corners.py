"""Corners: every combination of a few values for some of a simulator's arguments."""

import contextlib
import itertools
import json
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import gymnasium

from ccil_rllib.envs.simulators.copies import Copy
from ccil_rllib.envs.simulators.costs import Signal
from ccil_rllib.errors import UserError

MAX_CORNERS = 32
_SEEDS = 2**32


def combinations(vary: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    """Return the corners, the last argument varying fastest. Without any there is one corner, which sets nothing."""
    if (size := math.prod(map(len, vary.values()))) > MAX_CORNERS:
        sides = " × ".join(str(len(values)) for values in vary.values())
        raise UserError(
            f"--vary gives {size:,} combinations{f' ({sides})' * (len(vary) > 1)}, and at most {MAX_CORNERS} can be "
            "trained and certified: each needs a test of its own. Keep each argument's extremes."
        )
    for key, values in vary.items():
        if not values or any(value in values[:place] for place, value in enumerate(values)):
            raise UserError(f"--vary {key} needs a list of different values, not {list(values)}.")
    return [dict(zip(vary, values, strict=True)) for values in itertools.product(*vary.values())]


def corner_name(corner: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={v if isinstance(v, str) else json.dumps(v)}" for key, v in corner.items())


def corner_seed(seed: int, corner: int) -> int:
    """Return the seed that makes a `CornerCopy` reset that corner's simulator with this seed."""
    return seed + _SEEDS * (corner + 1)


class CornerCopy(gymnasium.Wrapper):
    """It plays each episode in one corner, and builds that corner's simulator when it first needs it.

    A plain seed picks its corner itself, so that consecutive seeds visit them in turn.
    """

    env: Any

    def __init__(self, builders: Sequence[Callable[[], Copy]]) -> None:
        self._open = contextlib.ExitStack()
        first = self._open.enter_context(builders[0]())
        super().__init__(first)
        self._builders, self._built = builders, {0: first}
        self.observations, self.actions, self.cost_names = first.observations, first.actions, first.cost_names
        self._signals: Sequence[Signal] | None = None

    def read_costs(self, signals: Sequence[Signal]) -> None:
        for copy in self._built.values():
            copy.read_costs(signals)
        self._signals, self.cost_names = signals, self.env.cost_names

    def horizon(self) -> int | None:
        return self._built[0].horizon()

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[Any, dict]:
        assert seed is not None
        named, seed = divmod(seed, _SEEDS)
        corner = named - 1 if named else seed % len(self._builders)
        if corner not in self._built:
            self._built[corner] = self._open.enter_context(self._builders[corner]())
            if self._signals:
                self._built[corner].read_costs(self._signals)
        self.env = self._built[corner]
        return self.env.reset(seed=seed)

    def close(self) -> None:
        self._open.close()
