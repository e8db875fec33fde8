"""State that earlier releases stored, in today's form. Runs' checkpoints and RLlib's both come through here.

A run whose method behaves as it did goes on exactly. One that began under an earlier `fast` recipe `restarts`: it
keeps its policy's weights and its count of steps, and learns the rest again.
"""

from typing import Any

import numpy as np

Weights = dict[str, np.ndarray]


def is_earlier(weights: Weights) -> bool:
    """Only releases before recipe 4 had an anchor."""
    return any(name.startswith("anchor.") for name in weights)


def upgraded_weights(stored: Weights, fresh: Weights, restarts: bool) -> Weights:
    """`fresh` are the weights of a module that was just built. Afterwards `average` is the policy that was deployed."""
    added = {name: fresh[name] for name in fresh if name.endswith((".origin", ".offset", ".scale", "expert_noise"))}
    if not is_earlier(stored):
        return added | stored
    best = "best_actor" if any(name.startswith("best_actor.") for name in stored) else "actor"
    average = {f"average.{name}": values for name, values in _part(stored, best).items()}
    kept = ("actor.",) if restarts else ("actor.", "critics.", "discriminator.")
    return (fresh if restarts else added) | {k: v for k, v in stored.items() if k.startswith(kept)} | average


def _part(weights: Weights, name: str) -> Weights:
    return {key.removeprefix(f"{name}."): values for key, values in weights.items() if key.startswith(f"{name}.")}


def upgraded_learner(state: dict[str, Any]) -> dict[str, Any]:
    """Format version 1 had one cost, and so no lists or arrays."""
    if "rule" not in state:
        return state
    rule = {f"{name}s": [value] for name, value in state["rule"].items() if isinstance(value, dict)}
    return {**state, "episode_cost": np.atleast_1d(state["episode_cost"]), "rule": rule or state["rule"]}
