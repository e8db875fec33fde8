"""State that earlier releases stored, in today's form. Runs' checkpoints and RLlib's both come through here.

A run whose method behaves as it did goes on exactly. One that began under an earlier `fast` recipe `restarts`: it
keeps the policy that it had chosen, its actor's weights and its count of steps, and learns the rest again.
"""

from typing import Any

import numpy as np

Weights = dict[str, np.ndarray]
_GONE = "anchor.", "average.", "best_actor.", "expert_noise"


def upgraded_weights(stored: Weights, fresh: Weights, restarts: bool) -> Weights:
    """`fresh` are the weights of a module that was just built."""
    added = {name: fresh[name] for name in fresh if name.endswith((".origin", ".offset", ".scale"))}
    if not restarts:
        return added | {name: values for name, values in stored.items() if name in fresh or not name.startswith(_GONE)}
    deployed = next(name for name in ("best_actor.", "average.", "actor.") if any(k.startswith(name) for k in stored))
    return fresh | {name.replace(deployed, "actor."): stored[name] for name in stored if name.startswith(deployed)}


def upgraded_learner(state: dict[str, Any]) -> dict[str, Any]:
    """Format version 1 had one cost, and so no lists or arrays."""
    if "rule" not in state:
        return state
    rule = {f"{name}s": [value] for name, value in state["rule"].items() if isinstance(value, dict)}
    return {**state, "episode_cost": np.atleast_1d(state["episode_cost"]), "rule": rule or state["rule"]}


def upgraded_tracker(state: dict[str, Any]) -> dict[str, Any]:
    """Version 1 had one cost, and stored numbers. Versions 1 and 2 have no `costliest`."""
    state = state | {name: np.atleast_1d(state[name]) for name in ("total_cost", "episode_cost")}
    return {"costliest": np.full(len(state["total_cost"]), -np.inf), **state}
