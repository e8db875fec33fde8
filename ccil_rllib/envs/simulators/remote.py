"""A copy in a process of its own, for a simulator that runs once in a process."""

import contextlib
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor
from functools import partial
from typing import Any

import gymnasium

from ccil_rllib.envs.simulators.adapter import Adapter
from ccil_rllib.envs.simulators.costs import Signal
from ccil_rllib.errors import UserError
from ccil_rllib.processes import process_pool

_CLOSING_SECONDS = 10
_here: list[Adapter] = []
"""In the child process, its one copy."""


class RemoteCopy(gymnasium.Env):
    """It stands in for the `Adapter` that `make` gives there. Of `info`, only numbers, text and arrays come back."""

    def __init__(self, make: Callable[[], Adapter]) -> None:
        self._pool = process_pool(1)
        self.horizon, self.lift_mask = partial(self._call, "horizon"), partial(self._call, "lift_mask")
        try:
            self.observations, self.actions, self.cost_names, self.metadata = self._call("build", make)
        except BaseException:
            self._pool.shutdown(kill_workers=True)
            raise
        self.observation_space, self.action_space = self.observations, self.actions.own

    def _call(self, method: str, *arguments: Any, **named: Any) -> Any:
        try:
            return self._pool.submit(_answer, method, *arguments, **named).result()
        except BrokenExecutor as error:
            raise RuntimeError(f"The simulator's process ended. {error}") from None

    def read_costs(self, signals: Sequence[Signal]) -> None:
        self._call("read_costs", signals)
        self.cost_names = tuple(signal.name for signal in signals)

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[Any, dict]:
        observation, self.last_info = self._call("reset", seed=seed)
        return observation, self.last_info

    def step(self, action: Any) -> Any:
        *result, self.last_info = self._call("step", action)
        return *result, self.last_info

    def render(self) -> Any:
        return self._call("render")

    def close(self) -> None:
        with contextlib.suppress(RuntimeError, TimeoutError):
            self._pool.submit(_answer, "close").result(_CLOSING_SECONDS)
        self._pool.shutdown(kill_workers=True)


def _answer(method: str, *arguments: Any, **named: Any) -> Any:
    try:
        if method == "build":
            _here.append(copy := arguments[0]())
            return copy.observations, copy.actions, copy.cost_names, dict(copy.metadata)
        result = getattr(_here[0], method)(*arguments, **named)
    except (UserError, MemoryError):
        raise
    except Exception as error:  # Its class may not load on the other side.
        raise RuntimeError(f"{type(error).__name__}: {error}") from None
    if method not in ("reset", "step"):
        return result
    info = result[-1] or {}
    plain = (key for key in info if isinstance(info[key], int | float | str) or hasattr(info[key], "dtype"))
    return *result[:-1], {key: info[key] for key in (*plain, "costs") if key in info}
