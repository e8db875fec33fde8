"""Which of an ONNX model's outputs is its action, by the names and the order that other tools' exporters use."""

import re
from functools import cache
from typing import NamedTuple

_STATE = r"state|recurrent|hidden|memory(?!_size)|next|^[hc](?![a-z])"
_NO_ACTION = rf"{_STATE}|val(ue)?s?\b|value|vf|log_?p|action_prob$|std|sigma|scale|var|version|size|shape|entropy"
_ACTION_NAMES = r"^deterministic", r"actions?$", r"action|mean|^mu\b|^loc\b|logit|prob", r""
"""The likeliest come first. The last stands for a name that says nothing."""
_DRAWS = re.compile(rb"Random(Normal|Uniform)|Multinomial|Bernoulli")


class Graph(NamedTuple):
    outputs: list[str]
    candidates: list[str]
    """The outputs that may be the action, as far as their names and their order tell."""
    random: set[str]
    """The values that depend on noise which the model draws itself."""
    squashed: set[str]
    """The values that come straight from a tanh."""

    def states(self, action: str, count: int) -> list[str]:
        """Return the outputs that feed the model's `count` inputs of state, if they can be told."""
        others = [name for name in self.outputs if name != action]
        named = [name for name in others if re.search(_STATE, name, re.IGNORECASE)]
        return next((names for names in ([], others, named) if len(names) == count), [])


@cache
def read_graph(model: bytes, states: int) -> Graph:
    """`states` is the number of the model's inputs that hold a state."""
    import onnx  # This is slow to import.
    import onnx.inliner

    graph = onnx.inliner.inline_local_functions(onnx.load_from_string(model)).graph
    random, squashed = set[str](), set[str]()
    for node in graph.node:  # Each comes after those that it reads.
        in_training = node.op_type == "Dropout" and len(node.input) > 2
        if in_training or random.intersection(node.input) or _DRAWS.search(node.SerializeToString()):
            random.update(node.output)
        if node.op_type == "Tanh":
            squashed.update(node.output)
    outputs = [output.name for output in graph.output]
    possible = [name for name in outputs if not re.search(_NO_ACTION, name, re.IGNORECASE)] or outputs[:1] * (
        len(outputs) == 1 + states
    )
    ranked = ([name for name in possible if re.search(pattern, name, re.IGNORECASE)] for pattern in _ACTION_NAMES)
    candidates = next(filter(None, ranked), [])
    # Stable-Baselines3's policies give (actions, values, log_prob) without names, the last with one dimension.
    is_baselines = len(outputs) == 3 and len(graph.output[2].type.tensor_type.shape.dim) == 1
    if candidates == outputs and (is_baselines or len(outputs) == 1 + states):
        candidates = outputs[:1]
    return Graph(outputs, candidates, random, squashed)
