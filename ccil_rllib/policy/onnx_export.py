"""A policy as an ONNX graph: `observations` (batch, size) to `actions`, in the environment's units."""

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from ccil_rllib.policy.policy import Policy

_OPSET, _IR_VERSION = 17, 8


class _Graph:
    def __init__(self) -> None:
        self.nodes: list = []
        self.constants: list = []

    def add(self, operator: str, *operands: str | np.ndarray | float, **attributes: int) -> str:
        """Operands are names of earlier values, or constants. Returns the result's name."""
        names = []
        for operand in operands:
            if not isinstance(operand, str):
                array = np.asarray(operand)
                array = array if array.dtype.kind == "i" else array.astype(np.float32)
                self.constants.append(numpy_helper.from_array(array, f"constant_{len(self.constants)}"))
            names.append(operand if isinstance(operand, str) else self.constants[-1].name)
        self.nodes.append(helper.make_node(operator, names, [f"value_{len(self.nodes)}"], **attributes))
        return self.nodes[-1].output[0]

    def clip(self, value: str, low: np.ndarray | float, high: np.ndarray | float) -> str:
        return self.add("Min", self.add("Max", value, low), high)


def to_onnx(policy: Policy, sampled: bool = False) -> bytes:
    """With `sampled`, a second input `noise` takes standard normal draws (Gumbel draws for discrete actions)."""
    graph, actions, size = _Graph(), policy.actions, policy.actions.outputs
    x = graph.add("Div", graph.add("Sub", "observations", policy.observation_mean), policy.observation_std)
    x = graph.clip(x, -policy.observation_clip, policy.observation_clip)
    for index, (weight, bias) in enumerate(zip(policy.weights, policy.biases, strict=True)):
        x = graph.add("Gemm", graph.add(policy.activation.capitalize(), x) if index else x, weight, bias)

    if policy.kind == "categorical":
        x = graph.add("ArgMax", graph.add("Add", x, "noise") if sampled else x, axis=1, keepdims=0)
        graph.add("Add", x, actions.low[0].astype(np.int64))
        output = helper.make_tensor_value_info("actions", TensorProto.INT64, ["batch"])
    else:
        log_std: str | np.ndarray = policy.log_std
        if policy.kind == "squashed":
            x, log_std = (graph.add("Gather", x, np.arange(size) + start, axis=1) for start in (0, size))
            log_std = graph.clip(log_std, *policy.log_std)
        if sampled:
            x = graph.add("Add", x, graph.add("Mul", graph.add("Exp", log_std), "noise"))
        if policy.kind == "squashed":
            x = graph.add("Tanh", x)
        graph.clip(graph.add("Add", graph.add("Mul", x, actions.radius), actions.centre), actions.low, actions.high)
        output = helper.make_tensor_value_info("actions", TensorProto.FLOAT, ["batch", size])
    graph.nodes[-1].output[0] = "actions"

    widths = {"observations": policy.observation_size} | ({"noise": size} if sampled else {})
    inputs = [helper.make_tensor_value_info(name, TensorProto.FLOAT, ["batch", n]) for name, n in widths.items()]
    model = helper.make_model(
        helper.make_graph(graph.nodes, "policy", inputs, [output], graph.constants),
        opset_imports=[helper.make_opsetid("", _OPSET)],
        ir_version=_IR_VERSION,
        producer_name="ccil-rllib",
    )
    onnx.checker.check_model(model, full_check=True)
    return model.SerializeToString()
