"""Reading one cost from each step of an episode."""

import inspect
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ccil_rllib.errors import UserError

_ARGUMENTS = "observation", "action", "next_observation", "info"
_ELEMENT = re.compile(r"\[\s*['\"]?([^\[\]'\"]+?)['\"]?\s*\]")
_ABSENT = object()


class NoCostSignal(UserError):
    """A step did not report a cost that was asked for."""


def parameters_of(function: Callable) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(function).parameters
    except ValueError:  # Compiled code may have no signature.
        return {}


def with_env(function: Callable[..., float]) -> Callable[[Any, Any, Any, Any, Any], float]:
    """Return a cost function as one of (observation, action, next_observation, info, env).

    One that asks for `env` by name may leave out any of the others.
    """
    parameters = parameters_of(function)
    if "env" not in parameters:
        return lambda *given: function(*given[:4])
    names = [name for name, p in parameters.items() if p.default is p.empty and p.kind is p.POSITIONAL_OR_KEYWORD]
    names = [name for name in names if name != "env"]
    places = {name: _ARGUMENTS.index(name) for name in names if name in _ARGUMENTS}
    free = [place for place in range(4) if place not in places.values()]
    places |= dict(zip([name for name in names if name not in places], free, strict=False))
    return lambda *given: function(env=given[4], **{name: given[place] for name, place in places.items()})


def split_key(key: str) -> tuple[str, list[str]]:
    """Split `load[0]` into the key and the indices that follow it."""
    base, bracket, rest = key.partition("[")
    indices = _ELEMENT.findall(bracket + rest)
    return (base, indices) if base and indices and not _ELEMENT.sub("", bracket + rest) else (key, [])


class InfoKey:
    """A key of `info`, or an element of its value. It is reported on every step, or only on an episode's last."""

    def __init__(self, key: str) -> None:
        self.key, (self._base, self._indices) = key, split_key(key)
        self.awaited = False
        """This episode's steps have not had it so far."""
        self._on_every_step = False

    def read(self, info: Mapping, ended: bool) -> Any:
        value = info[self.key] if self.key in info else self._element(info)
        if value is _ABSENT:
            if ended or self._on_every_step:
                raise self.missing(info)
            self.awaited = True
            return 0.0
        if self.awaited and not ended:
            raise NoCostSignal(
                f"The environment has '{self.key}' in the info of only some steps. Report it on every step, or only "
                f"on an episode's last. If absent means 0, give --cost a function that returns info.get(KEY, 0)."
            )
        self.awaited, self._on_every_step = False, not ended
        return value

    def begin(self) -> None:
        self.awaited = self._on_every_step = False

    def missing(self, info: Mapping) -> NoCostSignal:
        return NoCostSignal(
            f"The environment's step has no cost signal: '{self._base}' is not among its info keys "
            f"({', '.join(map(str, info)) or 'none'}). Report it on every step or on each episode's last, or name its "
            "source with --cost KEY or --cost FILE.py:FUNCTION."
        )

    def _element(self, info: Mapping) -> Any:
        if (value := info.get(self._base, _ABSENT)) is _ABSENT:
            return value
        for index in self._indices:
            try:
                value = value[index] if isinstance(value, Mapping) and index in value else value[int(index)]
            except (LookupError, TypeError, ValueError):
                raise UserError(f"The cost {self.key} asks for [{index}] of {value!r:.200}, which has none.") from None
        return value


def as_number(cost: Any, key: str | None) -> float:
    try:
        return cost if type(cost) is float else float(np.asarray(cost).item())
    except (TypeError, ValueError):
        first = next(iter(cost), 0) if isinstance(cost, Mapping) else 0
        several = key and (isinstance(cost, Mapping | list | tuple) or np.ndim(cost))
        hint = f" To take one element, give --cost '{key}[{first}]'." if several else ""
        raise UserError(f"A step's cost must be one number, but it was {cost!r:.200}.{hint}") from None
