"""Whether an ONNX file is a certified policy, in the form that was certified."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import onnxruntime

from ccil_rllib.policy.onnx_export import NO_ACTION, to_onnx
from ccil_rllib.policy.policy import Policy
from ccil_rllib.runs.folder.run_folder import CERTIFICATE

_ROWS = 2000


def model_fault(path: Path, policy: Policy, folder: Path) -> str | None:
    """A file's metadata is only its word, so its graph is compared with the policy's."""
    try:
        model = onnx.load_model_from_string(data := path.read_bytes())
        session = _session(data)
    except Exception as error:  # protobuf and ONNX Runtime have many of their own
        return f"it cannot be loaded as an ONNX model ({type(error).__name__})"
    sampled = "noise" in {each.name for each in session.get_inputs()}
    if sampled == policy.deterministic:
        return f"it is the {policy.form(not sampled)} form, and the other is certified. Export it again"
    expected = to_onnx(policy, sampled)
    if model.graph != onnx.load_model_from_string(expected).graph and not _act_alike(session, expected, policy):
        return "it does not give the certified policy's actions"
    said = {entry.key: entry.value for entry in model.metadata_props}
    if said.get("episode_limits") not in (None, json.dumps(policy.episode_limits)):
        return "it starts from another budget than the one that was tested. Export it again"
    if said.get("certificate") not in (None, json.dumps(json.loads((folder / CERTIFICATE).read_bytes()))):
        return "it carries another certificate than this one. Export it again"
    return None


def _session(data: bytes) -> Any:
    return onnxruntime.InferenceSession(data, providers=["CPUExecutionProvider"])


def _act_alike(session: Any, expected: bytes, policy: Policy) -> bool:
    """For a graph that another tool or release has arranged differently. Inputs range from the usual to the extreme."""
    rng, reference, size = np.random.default_rng(0), _session(expected), policy.observations.own_size
    spread = rng.uniform(0, policy.observation_clip, (_ROWS, 1)) * policy.observation_std
    rows = policy.observation_mean + spread * rng.uniform(-1, 1, (_ROWS, policy.observation_size))
    rows = rows if policy.observation_origin is None else rows + policy.observation_origin
    ends = np.cumsum([size, policy.observations.added_mask, len(policy.episode_limits), policy.state_size])
    observations, flags, budgets, state, _ = np.split(rows, ends, axis=1)
    values = {"observations": observations, "budget_left": budgets, "state": state, "noise": policy.noise(rng, _ROWS)}
    values["action_mask"] = rng.random(flags.shape) < 0.7
    try:
        inputs = {
            each.name: values[each.name].astype(np.float64 if "double" in each.type else np.float32)
            for each in reference.get_inputs()
        }
        theirs, ours = (
            np.column_stack(m.run(None, inputs)[: 1 + bool(policy.state_size)]) for m in (session, reference)
        )
        alike = np.abs(theirs - ours) <= 1e-4 * np.r_[policy.actions.radius, np.ones(policy.state_size)]
        return bool(alike[ours[:, 0] > NO_ACTION].all())  # rows whose mask allows nothing have no right action
    except Exception:  # it takes other inputs, or gives other outputs
        return False
