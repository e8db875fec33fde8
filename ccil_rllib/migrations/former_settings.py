"""Settings of earlier versions of the `fast` recipe, which commands, sweep files and checkpoints may still name."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

from ccil_rllib.errors import DataWarning, UserError

_COUNTERPARTS: dict[str, tuple[str, Callable[[float], float]]] = {
    "exam_share": ("validation_share", lambda share: share / (1 + share)),  # it was a share of the other steps
    "longest_hold": ("max_noise_repeat", lambda steps: steps),
    "anchor_weight": ("cloning_weight", lambda weight: weight / 0.03),  # its default becomes 1, amid the plan's
}
_WITHOUT_EFFECT = "least_noise", "warm_start_decays", "warm_start_noise"
_ONLY_TRPO = "cg_steps", "cg_damping", "fisher_stride"
NAMES = ("lookahead", *_COUNTERPARTS, *_WITHOUT_EFFECT)

NETWORKS: dict[int, dict[str, Any]] = {
    1: {"hidden_sizes": (100, 100), "activation": "tanh"},
    2: {"hidden_sizes": (100, 100), "activation": "tanh"},
    3: {"hidden_sizes": (128, 128), "activation": "relu"},
}
"""By recipe version. A run that began with one keeps its policy's shape, since it goes on from those weights."""


def translated(overrides: Mapping[str, Any]) -> dict[str, Any]:
    """In today's names. Where both names are given, today's counts."""
    result = {key: value for key, value in overrides.items() if key not in NAMES}
    if not overrides.get("lookahead", True):  # true left it to the data, as the plan does
        result.setdefault("lookahead_weight", 0.0)
    for former, (name, convert) in _COUNTERPARTS.items():
        if former in overrides:
            try:
                result.setdefault(name, convert(float(overrides[former])))
            except (TypeError, ValueError, ZeroDivisionError):
                raise UserError(f"The setting {former} cannot be {overrides[former]!r}.") from None
    return result


def warn_of_idle(overrides: Mapping[str, Any], settings: Any) -> None:
    """One notice, for all the given settings that change nothing."""
    idle = (*_WITHOUT_EFFECT, *(_ONLY_TRPO if getattr(settings, "optimiser", None) == "ppo" else ()))
    if names := [name for name in overrides if name in idle]:
        advice = " TRPO's need optimiser=trpo." if set(names) & set(_ONLY_TRPO) else ""
        warnings.warn(f"These settings no longer act: {', '.join(names)}.{advice}", DataWarning, stacklevel=2)
