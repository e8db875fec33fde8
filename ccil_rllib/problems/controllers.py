"""A user's controller, from a function or an ONNX model, as one kind of callable."""

import inspect
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ccil_rllib.envs.actions import Actions
from ccil_rllib.envs.observations import Observations
from ccil_rllib.envs.simulators.user_code import UserCode
from ccil_rllib.errors import UserError

_MASK_INPUTS = "action_mask", "action_masks"
_INPUT_TYPES = {"tensor(double)": np.float64, "tensor(bool)": bool}


class Controller(NamedTuple):
    begin: Callable[[Any, np.random.Generator], Callable[[np.ndarray, dict], np.ndarray]]
    """Takes the environment and an episode's generator. Returns what maps a flat observation and info to a row."""
    episode_limits: dict[str, float]


def from_code(reference: str, layout: Observations, actions: Actions) -> Controller:
    """A function, or a class of which each episode gets a new instance."""
    where, name = (reference, "policy") if reference.endswith(".py") else reference.rsplit(":", 1)
    found = UserCode.read(where).function(name)

    def begin(env: Any, rng: np.random.Generator) -> Callable[[np.ndarray, dict], np.ndarray]:
        function: Any = found() if inspect.isclass(found) else found
        roles = _roles(function, name)

        def act(row: np.ndarray, info: dict) -> np.ndarray:
            given = {"observation": layout.unflatten(row), "env": env.unwrapped, "info": info, "rng": rng}
            return actions.flatten(function(*(given[role] for role in roles)))

        return act

    return Controller(begin, {})


def _roles(function: Callable, name: str) -> list[str]:
    """Of its arguments without defaults. Of two whose names say nothing, the first is the environment."""
    parameters = inspect.signature(function).parameters.values()
    names = [p.name for p in parameters if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD] or ["row"]
    unnamed = [n for n in names if n not in ("env", "info", "rng")]
    if not 0 < len(unnamed) <= 2 - ("env" in names):
        raise UserError(f"{name} must take the observation, and may also take env, info and rng, not {names}.")
    return ["observation" if n == unnamed[-1] else "env" if n in unnamed else n for n in names]


def from_onnx(path: Path, layout: Observations, actions: Actions) -> Controller:
    """One that `ccil export` wrote, or any other that maps a batch of observations to actions."""
    import onnxruntime  # slow to import

    if not path.is_file():
        raise UserError(f"There is no file {path}.")
    try:
        session = onnxruntime.InferenceSession(path, providers=["CPUExecutionProvider"])
    except Exception as error:
        raise UserError(f"Cannot read {path} as an ONNX model: {error}") from None
    inputs = {one.name: one for one in session.get_inputs()}
    limits = json.loads(session.get_modelmeta().custom_metadata_map.get("episode_limits", "{}"))
    own = [name for name in inputs if name not in ("noise", "budget_left", *_MASK_INPUTS)]
    if len(own) != 1:
        raise UserError(f"{path} has the inputs {', '.join(inputs)}. Call it from a function: FILE.py:FUNCTION.")
    outputs = [one.name for one in session.get_outputs()]
    output = next((name for name in outputs if name in ("actions", "action")), outputs[0])

    def shaped(values: np.ndarray, name: str) -> np.ndarray:
        shape = [size if isinstance(size, int) else 1 for size in inputs[name].shape]
        if np.prod(shape) != len(values):
            raise UserError(f"{path} takes {name} of the shape {inputs[name].shape}, but there are {len(values)}.")
        return values.reshape(shape).astype(_INPUT_TYPES.get(inputs[name].type, np.float32))

    def begin(env: Any, rng: np.random.Generator) -> Callable[[np.ndarray, dict], np.ndarray]:
        def act(row: np.ndarray, info: dict) -> np.ndarray:
            noise = np.r_[rng.standard_normal(len(actions.quantities)), rng.gumbel(size=actions.counts.sum())]
            given = {own[0]: row[: layout.own_size], "budget_left": row[layout.shape[0] :], "noise": noise}
            given |= dict.fromkeys(_MASK_INPUTS, row[layout.mask_columns])
            action = np.ravel(session.run([output], {name: shaped(given[name], name) for name in inputs})[0])
            if len(action) != len(actions.low):
                raise UserError(f"{path} gives {len(action)} values, but an action has {len(actions.low)}.")
            return action.astype(np.float64)

        return act

    return Controller(begin, limits)
