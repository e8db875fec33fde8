"""A policy as an ONNX graph: flat `observations` (batch, size) to flat `actions`, in the environment's units."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import onnx
from gymnasium.spaces import Discrete
from onnx import TensorProto, helper, numpy_helper

from ccil_rllib.policy.network import FORBIDDEN_LOGIT, Network
from ccil_rllib.spaces.memory import Memory

_OPSET, _IR_VERSION = 17, 8
NO_ACTION = np.iinfo(np.int64).min
"""What whole-number actions are after a bad reading, where others are NaN."""


class _Graph:
    def __init__(self) -> None:
        self.nodes: list = []
        self.constants: list = []
        self.inputs: list = []
        self.outputs: list = []
        self.precision: type = np.float32
        """Of the constants that are added from now on."""

    def input(self, name: str, width: int, element: int = TensorProto.FLOAT) -> str:
        if name not in [each.name for each in self.inputs]:
            self.inputs.append(helper.make_tensor_value_info(name, element, ["batch", width]))
        return name

    def output(self, name: str, value: str, shape: list, element: int) -> None:
        self.add("Cast", value, to=element)
        self.nodes[-1].output[0] = name
        self.outputs.insert(0, helper.make_tensor_value_info(name, element, shape))

    def add(self, operator: str, *operands: str | np.ndarray | float, **attributes: Any) -> str:
        """Operands are names of earlier values, or constants. Returns the result's name."""
        names = []
        for operand in operands:
            if not isinstance(operand, str):
                array = np.asarray(operand)
                array = array if array.dtype.kind in "ib" else array.astype(self.precision)
                self.constants.append(numpy_helper.from_array(array, f"constant_{len(self.constants)}"))
            names.append(operand if isinstance(operand, str) else self.constants[-1].name)
        self.nodes.append(helper.make_node(operator, names, [f"value_{len(self.nodes)}"], **attributes))
        return self.nodes[-1].output[0]

    def clip(self, value: str, low: np.ndarray | float, high: np.ndarray | float) -> str:
        return self.add("Min", self.add("Max", value, low), high)

    def cast(self, value: str, precision: type) -> str:
        self.precision = precision
        return self.add("Cast", value, to=helper.np_dtype_to_tensor_dtype(np.dtype(precision)))


def to_onnx(policy: Network, sampled: bool = False, metadata: Mapping[str, str] | None = None) -> bytes:
    """With `sampled`, the input `noise` takes a standard normal draw for each mean and a Gumbel draw for each logit.

    With memory, the input `state` is zeros when an episode begins, and afterwards the last step's `next_state`.
    A row with a bad reading gives no action, and keeps its state.
    """
    graph, actions = _Graph(), policy.actions
    x, next_state = _normalised_inputs(graph, policy)
    weights = [policy.weights[0][policy.observations.features], *policy.weights[1:]]
    for index, (weight, bias) in enumerate(zip(weights, policy.biases, strict=True)):
        x = graph.add("Gemm", graph.add(policy.activation.capitalize(), x) if index else x, weight, bias)
    x = _raw_actions(graph, policy, x, graph.input("noise", actions.outputs) if sampled else None)

    order, shift, scale = actions.stretch
    if actions.discrete:  # float32 holds too few whole numbers
        x = graph.add("Gather", graph.cast(x, np.float64), order, axis=1)
    x = graph.add("Add", graph.add("Mul", x, scale), shift)
    if actions.discrete:
        x = graph.add("Where", actions.whole, graph.add("Round", x), x)
    all_whole = actions.whole.all()
    x = graph.clip(x, *((actions.low, actions.high) if all_whole else _within_float32(actions.low, actions.high)))
    sound, element = _sound_rows(graph, policy), TensorProto.INT64 if all_whole else TensorProto.FLOAT
    graph.precision = np.float32
    x = graph.add("Where", sound, graph.add("Cast", x, to=element), NO_ACTION if all_whole else np.nan)
    if next_state:
        kept = graph.add("Where", sound, next_state, "state")
        graph.output("next_state", kept, ["batch", policy.state_size], TensorProto.FLOAT)
    shape: list = ["batch", len(order)]
    if isinstance(actions.own, Discrete):
        x, shape = graph.add("Squeeze", x, np.array([1])), ["batch"]
    graph.output("actions", x, shape, element)

    model = helper.make_model(
        helper.make_graph(graph.nodes, "policy", graph.inputs, graph.outputs, graph.constants),
        opset_imports=[helper.make_opsetid("", _OPSET)],
        ir_version=_IR_VERSION,
        producer_name="ccil-rllib",
    )
    helper.set_model_props(model, {**_description(policy), **(metadata or {})})
    onnx.checker.check_model(model, full_check=True)
    return model.SerializeToString()


def _sound_rows(graph: _Graph, policy: Network) -> str:
    """Give (batch, 1) flags: every input of the row is finite, and its mask leaves each choice a value."""
    flags = [
        graph.cast(graph.add("Less", graph.add("Abs", graph.cast(each.name, np.float32)), np.inf), np.float32)
        for each in graph.inputs
    ]
    if policy.observations.mask_size:
        by_choice = graph.add("Gather", _mask(graph, policy), policy.actions.logit_table, axis=1)
        flags.append(graph.add("ReduceMax", by_choice, axes=[2], keepdims=0))
    return graph.add("Greater", graph.add("ReduceMin", graph.add("Concat", *flags, axis=1), axes=[1]), 0.5)


def _normalised_inputs(graph: _Graph, policy: Network) -> tuple[str, str | None]:
    """Give the network's inputs, and the next state if there is one."""
    size, origin, features = policy.observations.own_size, policy.observation_origin, policy.observations.features
    first = size + policy.observations.added_mask
    budgets = slice(first, first + len(policy.episode_limits))

    def centred(name: str, columns: slice, width: int) -> str:
        if origin is None or not origin[columns].any():
            return graph.input(name, width)
        graph.precision = np.float64
        return graph.cast(graph.add("Sub", graph.input(name, width, TensorProto.DOUBLE), origin[columns]), np.float32)

    x, next_state = centred("observations", slice(size), size), None
    if policy.episode_limits:
        x = graph.add("Concat", x, centred("budget_left", budgets, len(policy.episode_limits)), axis=1)
    if memory := policy.observations.memory:
        rest = np.zeros(memory.width) if origin is None else origin[budgets.stop :]
        remembered, next_state = _remembered(graph, memory, rest)
        x = graph.add("Concat", x, remembered, axis=1)
    x = graph.add("Div", graph.add("Sub", x, policy.observation_mean[features]), policy.observation_std[features])
    return graph.clip(x, -policy.observation_clip, policy.observation_clip), next_state


def _remembered(graph: _Graph, memory: Memory, origin: np.ndarray) -> tuple[str, str]:
    """Add the input `state`. Returns the memory's columns, less their origin, and the next state."""
    size, seen = len(memory.centre), graph.cast("observations", np.float64)
    state = graph.cast(graph.input("state", memory.state_size), np.float64)
    signals = graph.add("MatMul", graph.add("Sub", seen, memory.centre), np.eye(size, size + 1) * memory.gain[:, None])
    signals = graph.add("Add", signals, np.eye(size + 1)[-1])
    gap = graph.add("Sub", graph.add("Concat", *[signals] * len(memory.rates), axis=1), state)
    following = graph.add("Add", state, graph.add("Mul", gap, memory.rate_of_each))
    linear = graph.clip(
        graph.add("MatMul", graph.add("Concat", signals, state, axis=1), memory.readout), *memory.bounds
    )
    columns = graph.add("Concat", state, linear, axis=1) if memory.bounds.size else state
    return graph.cast(graph.add("Sub", columns, origin), np.float32), graph.cast(following, np.float32)


def _raw_actions(graph: _Graph, policy: Network, x: str, noise: str | None) -> str:
    means, table = np.arange(len(policy.actions.quantities)), policy.actions.logit_table
    if policy.kind == "squashed":
        x, log_std = (graph.add("Gather", x, means + start, axis=1) for start in (0, len(means)))
        if noise:
            x = graph.add("Add", x, graph.add("Mul", graph.add("Exp", graph.clip(log_std, *policy.log_std)), noise))
        return graph.add("Tanh", x)
    if noise:
        x = graph.add("Add", x, graph.add("Mul", noise, policy.noise_scale))
    if not len(table):
        return x
    if policy.observations.mask_size:
        allowed = graph.add("Greater", _mask(graph, policy), 0.5)
        logits = graph.add("Gather", x, np.arange(len(means), policy.actions.outputs), axis=1)
        masked = graph.add("Where", allowed, logits, FORBIDDEN_LOGIT)
        x = graph.add("Concat", graph.add("Gather", x, means, axis=1), masked, axis=1) if len(means) else masked
    best = graph.add("ArgMax", graph.add("Gather", x, len(means) + table, axis=1), axis=2, keepdims=0)
    chosen = graph.cast(graph.add("Add", best, table[:, 0]), np.float32)
    return graph.add("Concat", graph.add("Gather", x, means, axis=1), chosen, axis=1) if len(means) else chosen


def _mask(graph: _Graph, policy: Network) -> str:
    if size := policy.observations.added_mask:
        return graph.input("action_mask", size)
    return graph.cast(graph.add("Gather", "observations", policy.observations.mask_columns, axis=1), np.float32)


def _within_float32(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rounded inwards, because 0.1 in float32 is above a bound of 0.1 in float64."""
    low32, high32 = low.astype(np.float32), high.astype(np.float32)
    raised, lowered = np.nextafter(low32, high32), np.nextafter(high32, low32)
    return np.where(low32 < low, raised, low32), np.where(high32 > high, lowered, high32)


def _description(policy: Network) -> dict[str, str]:
    observations, actions = policy.observations, policy.actions
    facts = {"observation_columns": observations.names[: observations.own_size], "action_columns": actions.names}
    facts["noise_columns"] = ["normal"] * len(actions.quantities) + ["gumbel"] * int(actions.counts.sum())
    limits = {"episode_limits": policy.episode_limits} if policy.episode_limits else {}
    state = {"initial_state": [0.0] * policy.state_size} if policy.state_size else {}
    return {key: json.dumps(value) for key, value in (facts | limits | state).items()}
