"""A trained policy standing alone. It needs only NumPy."""

import os
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ccil_rllib import archive
from ccil_rllib.envs.actions import Actions
from ccil_rllib.errors import UserError
from ccil_rllib.files import write_bytes

FORMAT, VERSION = "ccil-rllib policy", 1
POLICY_FILE = "policy.npz"


@dataclass(frozen=True, eq=False, repr=False)
class Policy:
    kind: Literal["gaussian", "squashed", "categorical"]
    """What the network gives: a mean; a mean and a log deviation, to be passed through tanh; or logits."""
    observation_mean: np.ndarray
    observation_std: np.ndarray
    observation_clip: float
    weights: list[np.ndarray]
    """Each (inputs, outputs)."""
    biases: list[np.ndarray]
    activation: Literal["tanh", "relu"]
    log_std: np.ndarray
    """A gaussian's log deviations, or the bounds on a squashed policy's."""
    actions: Actions
    _rng: np.random.Generator = field(default_factory=np.random.default_rng, init=False)

    @property
    def observation_size(self) -> int:
        return len(self.observation_mean)

    def act(self, observation: Any, deterministic: bool = False, rng: np.random.Generator | None = None) -> np.ndarray:
        """An action within the environment's bounds, for one flat observation or for each of a batch.

        Actions are sampled, as in training and in the reported figures, unless `deterministic` is set.
        """
        if isinstance(observation, dict):
            raise UserError("Flatten a dict observation first, with gymnasium.spaces.flatten(space, observation).")
        rows = np.asarray(observation, dtype=np.float32)
        if rows.ndim not in (1, 2) or rows.shape[-1] != self.observation_size:
            raise UserError(f"The policy takes observations of {self.observation_size} values, not {rows.shape}.")
        if not np.isfinite(rows).all():
            raise UserError("The observation has a value that is not finite.")
        batch = np.atleast_2d(rows)
        noise = None if deterministic else self.noise(rng or self._rng, len(batch))
        actions = self.actions.to_env(self.raw_actions(batch, noise))
        return actions if rows.ndim == 2 else actions[0]

    def noise(self, rng: np.random.Generator, *shape: int) -> np.ndarray:
        """The randomness that `raw_actions` turns into samples."""
        size = (*shape, self.actions.outputs)
        return rng.gumbel(size=size) if self.kind == "categorical" else rng.standard_normal(size, np.float32)

    def raw_actions(self, observations: np.ndarray, noise: np.ndarray | None) -> np.ndarray:
        """In the network's units and not yet clipped. Without noise, the most likely action."""
        x = (observations - self.observation_mean) / self.observation_std
        x = np.minimum(np.maximum(x, -self.observation_clip), self.observation_clip)
        for weight, bias in zip(self.weights[:-1], self.biases, strict=False):
            x = x @ weight + bias
            x = np.tanh(x) if self.activation == "tanh" else np.maximum(x, 0)
        x = x @ self.weights[-1] + self.biases[-1]
        if self.kind == "categorical":
            return (x if noise is None else x + noise).argmax(1)
        if self.kind == "gaussian":
            return x if noise is None else x + np.exp(self.log_std) * noise
        mean, log_std = np.split(x, 2, axis=1)
        return np.tanh(mean if noise is None else mean + np.exp(log_std.clip(*self.log_std)) * noise)

    def to_bytes(self) -> bytes:
        content = {f.name: getattr(self, f.name) for f in fields(self) if f.init}
        content["actions"] = {f.name: getattr(self.actions, f.name) for f in fields(self.actions)}
        return archive.pack(FORMAT, VERSION, content)

    def save(self, path: str | os.PathLike) -> None:
        write_bytes(Path(path), self.to_bytes())

    def export_onnx(self, path: str | os.PathLike, sampled: bool = False) -> None:
        """With `sampled`, the graph takes a second input, `noise`, and acts as in training."""
        from ccil_rllib.policy.onnx_export import to_onnx

        write_bytes(Path(path), to_onnx(self, sampled))


def load_policy(path: str | os.PathLike) -> Policy:
    """Read a policy file, or the policy in a run's folder."""
    file = Path(path, POLICY_FILE) if Path(path).is_dir() else Path(path)
    if not file.is_file():
        raise UserError(f"There is no policy at {file}. Give a finished run's folder or its {POLICY_FILE}.")
    content = archive.unpack(FORMAT, VERSION, file.read_bytes(), file)
    return Policy(**{**content, "actions": Actions(**content["actions"])})
