"""A controller that is an ONNX model: one that `ccil export` wrote, or any that maps observations to actions."""

import hashlib
import json
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ccil_rllib import archive
from ccil_rllib.errors import UserError
from ccil_rllib.policy.controllers.controller import FORMAT, Act, Controller
from ccil_rllib.policy.controllers.onnx_graph import Graph, read_graph
from ccil_rllib.policy.network import draw_noise
from ccil_rllib.policy.player import Copies
from ccil_rllib.spaces.actions import Actions

_MASK_INPUTS = "action_mask", "action_masks"
_KNOWN_INPUTS = "noise", "budget_left", "seq_lens", *_MASK_INPUTS
_INPUT_TYPES = {
    "tensor(double)": np.float64,
    "tensor(bool)": bool,
    "tensor(int64)": np.int64,
    "tensor(int32)": np.int32,
}
_WAY_ON = "Call it from a function of your own, and give FILE.py:NAME."


@cache
def _session(model: bytes) -> Any:
    import onnxruntime  # slow to import

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    return onnxruntime.InferenceSession(model, options, providers=["CPUExecutionProvider"])


@dataclass(frozen=True, eq=False, repr=False)
class OnnxController(Controller):
    """Its first input is the observation. Further ones are states, which start at zero, and are fed in order from
    the outputs that are not the action."""

    path: str
    model: bytes
    action_form: str | None = None

    @classmethod
    def read(cls, path: Path, action_form: str | None = None) -> "OnnxController":
        import onnx  # slow to import

        if not path.is_file():
            raise UserError(f"There is no file {path}.")
        try:
            _session(model := onnx.load(path).SerializeToString())  # with any weights that lie beside it
        except Exception as error:
            raise UserError(f"Cannot read {path} as an ONNX model: {error}") from None
        return cls(str(path.absolute()), model, action_form)

    @property
    def reference(self) -> str:
        return self.path

    @property
    def label(self) -> str:
        return Path(self.path).name

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.model).hexdigest()[:16]

    @property
    def episode_limits(self) -> dict[str, float]:
        return json.loads(_session(self.model).get_modelmeta().custom_metadata_map.get("episode_limits", "{}"))

    @property
    def reads_simulator(self) -> bool:
        return False

    @cached_property
    def _own_inputs(self) -> list[str]:
        """The observation, and then the states."""
        return [one.name for one in _session(self.model).get_inputs() if one.name not in _KNOWN_INPUTS]

    @cached_property
    def _graph(self) -> Graph:
        return read_graph(self.model, len(self._own_inputs) - 1)

    def form(self, deterministic: bool) -> str:
        if self._graph.random.intersection(self._graph.candidates):
            return "stochastic"
        draws = any(one.name == "noise" for one in _session(self.model).get_inputs())
        return "sampled" if draws and not deterministic else "deterministic"

    def to_bytes(self) -> bytes:
        return archive.pack(*FORMAT, asdict(self) | {"model": np.frombuffer(self.model, np.uint8)})

    def episodes(self, copies: Copies, deterministic: bool) -> Callable[[Any, np.random.Generator], Act]:
        layout, actions = copies.layout, copies.actions
        for name in self.episode_limits.keys() - layout.episode_limits:
            raise UserError(f"{self.path} reads what is left of its {name} budget. Give --episode-limit.")
        budgets = [layout.own_size + layout.added_mask + [*layout.episode_limits].index(n) for n in self.episode_limits]
        own, graph = self._own_inputs, self._graph
        draws = self.form(deterministic) == "sampled"

        def start(env: Any, rng: np.random.Generator) -> Act:
            given: dict[str, np.ndarray] = {}

            def act(row: np.ndarray) -> np.ndarray:
                allowed = row[layout.mask_columns] if layout.mask_size else np.ones(actions.counts.sum())
                given.update(dict.fromkeys(_MASK_INPUTS, allowed), budget_left=row[budgets], seq_lens=np.ones(1))
                given.update(dict.fromkeys(own[:1], row[: layout.own_size]))
                if draws:
                    given["noise"] = draw_noise(actions, rng)
                results = self._run(given)
                output = self._action_among(results, actions)
                states = graph.states(output, len(own) - 1)
                if len(states) != len(own) - 1:
                    raise UserError(f"{self.path} has the inputs {', '.join(own) or 'of no observation'}. {_WAY_ON}")
                given.update(zip(own[1:], map(results.__getitem__, states), strict=True))
                return _as_action(results[output].ravel().astype(np.float64), actions, allowed)

            return act

        return start

    def _run(self, given: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Return each output by its name. An input that is not given is zero, as a state is at first."""
        session, feed = _session(self.model), {}
        for one in session.get_inputs():
            shape = [size if isinstance(size, int) else 1 for size in one.shape]
            values = given.get(one.name, np.zeros(shape))
            if math.prod(shape) != values.size:
                raise UserError(f"{self.path} takes {one.name} of the shape {one.shape}, but there are {values.size}.")
            feed[one.name] = values.reshape(shape).astype(_INPUT_TYPES.get(one.type, np.float32))
        return dict(zip(self._graph.outputs, session.run(None, feed), strict=True))

    def _action_among(self, results: dict[str, np.ndarray], actions: Actions) -> str:
        """Return the name of the one output that can be an action, its logits, or its means with their deviations."""
        count = len(actions.low)
        sizes = count, actions.outputs if actions.discrete else 2 * count
        fitting = [name for name in self._graph.candidates if results[name].size in sizes]
        if len(fitting) != 1:
            listed = ", ".join(f"{name} ({np.size(values)})" for name, values in results.items())
            raise UserError(
                f"Cannot tell which output of {self.path} is an action of {count} values. Its outputs, with their "
                f"sizes, are {listed}. Name that one 'action' when you export the model. Or: {_WAY_ON}"
            )
        name, has_deviations = fitting[0], not actions.discrete and results[fitting[0]].size > count
        if (has_deviations or name in self._graph.squashed) and not (self.action_form or actions.is_unit):
            kind = "means and log deviations, as RLlib exports them" if has_deviations else "a tanh"
            raise UserError(
                f"The output '{name}' of {self.path} is {kind}, so its units cannot be told. If the model acts in "
                "[-1, 1], as RLlib's and Stable-Baselines3's squashed ones do, give --demo-actions unit, which "
                f"stretches that over {actions.own}. If it acts in the simulator's own units, give --demo-actions clip."
            )
        return name


def _as_action(values: np.ndarray, actions: Actions, allowed: np.ndarray) -> np.ndarray:
    """Take the means from before their deviations, and each choice's likeliest allowed value from its logits."""
    if not actions.discrete or len(values) == len(actions.low):
        return values[: len(actions.low)]
    count, row = len(actions.quantities), np.empty(len(actions.low))
    logits = np.where(allowed > 0, values[count:], -np.inf)
    row[actions.quantities] = values[:count]
    row[actions.chosen] = actions.low[actions.chosen] + logits[actions.logit_table].argmax(axis=1)
    return row
