"""The wrappers round an environment, and watching what passes through them."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import gymnasium
from gymnasium.vector import VectorWrapper

from ccil_rllib.envs.simulators.vector import Slot


def layers(env: Any) -> list[Any]:
    """Return the wrappers from the outside in, and then the environment itself."""
    return [env, *layers(env.env)] if isinstance(env, gymnasium.Wrapper | VectorWrapper | Slot) else [env]


@contextlib.contextmanager
def watching(watched: Sequence[Any], note: Callable[[Any], Any]) -> Iterator[list[list[tuple[str, Any]]]]:
    """Yields a list for each layer. Each `reset` and `step` adds its name, and the `note` of its result."""

    def watch(layer: Any, name: str, calls: list) -> None:
        method = getattr(layer, name)

        def call(*arguments: Any, **named: Any) -> Any:
            calls.append((name, note(result := method(*arguments, **named))))
            return result

        if name in vars(layer):
            stack.callback(setattr, layer, name, method)
        else:
            stack.callback(delattr, layer, name)
        setattr(layer, name, call)

    seen: list[list[tuple[str, Any]]] = [[] for _ in watched]
    with contextlib.ExitStack() as stack:
        for layer, calls in zip(watched, seen, strict=True):
            watch(layer, "reset", calls)
            watch(layer, "step", calls)
        yield seen
