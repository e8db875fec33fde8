"""Finding a random generator that gives every copy of a simulator the same numbers, whatever their seeds."""

import random
from collections import deque
from typing import Any

import gymnasium
import numpy as np

_MOST_OBJECTS, _MOST_ITEMS = 5000, 50


def generator_states(env: gymnasium.Env) -> dict[str, str]:
    """Of the generators that the simulator holds in its attributes, each under a name such as `Van.rng`."""
    states: dict[str, str] = {}
    waiting: deque[tuple[str, Any]] = deque([("", env)])
    seen: set[int] = set()
    while waiting and len(seen) < _MOST_OBJECTS:
        name, value = waiting.popleft()
        if id(value) in seen or isinstance(value, type | type(np)):
            continue
        seen.add(id(value))
        if isinstance(value, np.random.Generator):
            states[name] = str(value.bit_generator.state)
        elif isinstance(value, np.random.RandomState):
            states[name] = str([np.asarray(part).tobytes() for part in value.get_state()])
        elif type(value) is random.Random:
            states[name] = str(value.getstate())
        elif isinstance(value, dict | list | tuple):
            items = value.items() if isinstance(value, dict) else enumerate(value)
            waiting.extend((f"{name}[{key!r}]", item) for key, item in (items if len(value) <= _MOST_ITEMS else ()))
        elif isinstance(attributes := getattr(value, "__dict__", None), dict):
            owner = type(value).__name__ if isinstance(value, gymnasium.Env) else name
            waiting.extend((f"{owner}.{key}", item) for key, item in attributes.items())
    return states


def shared_stream(first: list[dict[str, str]], second: list[dict[str, str]]) -> str | None:
    """Name such a generator, from two new copies' states just after each of some resets that had different seeds.

    It is in the same state in both after their first reset, and then moves on. This sees it however rare the event is
    that it decides, and however long the episodes are.
    """
    for name, state in first[0].items():
        if second[0].get(name) == state and any(later.get(name) != state for later in first):
            return name
    return None
