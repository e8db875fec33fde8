"""A trained policy standing alone. It needs neither Ray nor PyTorch."""

import contextlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from ccil_rllib import archive
from ccil_rllib.errors import UserError
from ccil_rllib.files import write_bytes
from ccil_rllib.migrations.verdicts import as_certified
from ccil_rllib.policy.network import Network
from ccil_rllib.policy.player import Copies, NetworkPlayer
from ccil_rllib.spaces.actions import Actions
from ccil_rllib.spaces.masks import flat_mask
from ccil_rllib.spaces.memory import Memory
from ccil_rllib.spaces.observations import Observations
from ccil_rllib.spaces.parts import from_plain, to_plain

FORMAT, VERSION = "ccil-rllib policy", 5
"""Version 3 adds the action mask, 4 memory, and 5 the labels. A policy is written in the first that holds it."""
_LABELS = "deterministic", "untested"
POLICY_FILE = "policy.npz"


@dataclass(frozen=True, eq=False, repr=False)
class Policy(Network):
    deterministic: bool = False
    """The deployed form. If true the policy takes its likeliest action, and otherwise it draws one."""
    untested: bool = False
    """It was learned from a log alone, and has never played in a simulator."""
    _rng: np.random.Generator = field(default_factory=np.random.default_rng, init=False)
    reads_simulator = False

    def initial_state(self) -> np.ndarray:
        """The `state` that an episode begins with: zeros, and none at all without memory."""
        return np.zeros(self.state_size)

    def act(
        self,
        observation: Any,
        deterministic: bool | None = None,
        rng: np.random.Generator | None = None,
        *,
        budget_left: Any = None,
        action_mask: Any = None,
        state: Any = None,
    ) -> Any:
        """An action that the environment's space contains, for its own observation or a flat row; or a batch of them.

        It acts in the form that was tested, unless `deterministic` asks for the other.
        A policy with `episode_limits` needs `budget_left`: the limit less what the episode has cost so far, as a
        number or as {name: number}.
        One that was trained with an action mask needs `action_mask`, unless the observation holds it.
        One with memory needs `state`. Given a state, any policy returns (action, the next step's state).
        """
        deterministic = self.deterministic if deterministic is None else deterministic
        rows = self.observations.read(observation)
        if not (np.abs(rows) <= np.finfo(np.float32).max).all():
            raise UserError("The observation has a value that is not finite.")
        if self.observations.added_mask or action_mask is not None:
            rows = np.concatenate([rows, self._mask_columns(action_mask, rows.shape[:-1])], axis=-1)
        if self.episode_limits or budget_left is not None:
            rows = np.concatenate([rows, self._budget_columns(budget_left, rows.shape[:-1])], axis=-1)
        if state is None and not self.state_size:
            return self.actions.unflatten(self.act_on_rows(rows, deterministic, rng))
        batch, states = np.atleast_2d(rows), np.atleast_2d(self._states(state, rows.shape[:-1]))
        if memory := self.observations.memory:
            batch, states = memory.appended(states, batch), memory.after(states, batch)
        which = 0 if rows.ndim == 1 else slice(None)
        return self.actions.unflatten(self.act_on_rows(batch, deterministic, rng)[which]), states[which]

    def act_on_rows(
        self, rows: np.ndarray, deterministic: bool = False, rng: np.random.Generator | None = None
    ) -> np.ndarray:
        """From a flat row, with its mask, budgets and memory, to a flat action; or a batch of them."""
        batch = np.atleast_2d(rows)
        noise = None if deterministic else self.noise(rng or self._rng, len(batch))
        actions = self.actions.to_env(self.raw_actions(batch, noise))
        return actions if rows.ndim == 2 else actions[0]

    def player(self, copies: Copies, deterministic: bool = False) -> NetworkPlayer:
        return NetworkPlayer(self, copies, deterministic)

    def form(self, deterministic: bool) -> str:
        return "deterministic" if deterministic else "sampled"

    def as_tested(self, deterministic: bool, episode_limits: Mapping[str, float]) -> "Policy":
        """Give the same network in this form, starting each episode from these budgets."""
        limits = {name: episode_limits.get(name, own) for name, own in self.episode_limits.items()}
        layout = self.observations.with_limits(limits).with_memory(self.observations.memory)
        return replace(self, deterministic=deterministic, observation_space=layout)

    def _states(self, state: Any, shape: tuple[int, ...]) -> np.ndarray:
        with contextlib.suppress(TypeError, ValueError):
            if np.shape(state)[-1:] == (self.state_size,) and np.isfinite(state).all():
                return np.broadcast_to(np.asarray(state, float), (*shape, self.state_size))
        raise UserError(
            f"This policy's state has {self.state_size} values, and it got {state!r:.200}. Begin each episode with "
            "state = policy.initial_state(), and then call action, state = policy.act(observation, state=state)."
        )

    def _mask_columns(self, action_mask: Any, shape: tuple[int, ...]) -> np.ndarray:
        if not (size := self.observations.added_mask):
            held = "reads it from the observation" if self.observations.mask_size else "was trained without one"
            raise UserError(f"This policy takes no action_mask: it {held}.")
        with contextlib.suppress(TypeError, ValueError):
            flags = flat_mask(action_mask, self.actions.own)
            flags = np.broadcast_to(flags if len(flags) == size else flags.reshape(*shape, size), (*shape, size))
            if flags[..., self.actions.logit_table].any(axis=-1).all():
                return flags
        raise UserError(
            f"This policy needs action_mask: {size} flags for each observation, one for each value of each choice, "
            f"true where it is allowed. Each choice needs a value that is. It got {action_mask!r:.200}."
        )

    def _budget_columns(self, budget_left: Any, shape: tuple[int, ...]) -> np.ndarray:
        limits = self.episode_limits
        if not limits:
            raise UserError("This policy was trained without an episode limit, so it takes no budget_left.")
        named = budget_left if isinstance(budget_left, Mapping) else {next(iter(limits)): budget_left}
        with contextlib.suppress(TypeError, ValueError):
            if named.keys() == limits.keys():
                columns = np.stack([np.broadcast_to(np.asarray(named[name], float), shape) for name in limits], -1)
                if np.isfinite(columns).all():
                    return columns
        raise UserError(
            f"This policy needs budget_left, which starts each episode at {limits} and falls by each step's cost. "
            f"Give a finite number for each name, or one for each observation of a batch, not {budget_left!r:.200}."
        )

    def to_bytes(self) -> bytes:
        content = {f.name: getattr(self, f.name) for f in fields(Network)}
        content["actions"] = {f.name: getattr(self.actions, f.name) for f in fields(self.actions)}
        content["actions"]["space"] = to_plain(self.actions.own)
        content["observation_space"] = {"own": to_plain(self.observations.own), "limits": self.episode_limits}
        if self.observations.mask_size:
            content["observation_space"]["mask_size"] = self.observations.mask_size
        if memory := self.observations.memory:
            content["observation_space"]["memory"] = {f.name: getattr(memory, f.name) for f in fields(memory)}
        labels = {name: True for name in _LABELS if getattr(self, name)}
        version = 5 if labels else 4 if memory else 3 if self.observations.mask_size else 2
        return archive.pack(FORMAT, version, content | labels)

    @classmethod
    def from_bytes(cls, data: bytes, name: object = "the policy") -> "Policy":
        """`name` is what error messages call the file."""
        content = archive.unpack(FORMAT, VERSION, data, name)
        if stored := content.get("observation_space"):  # version 1 has no spaces
            own, mask_size = from_plain(stored["own"]), stored.get("mask_size", 0)
            memory = Memory(**stored["memory"]) if "memory" in stored else None
            content["observation_space"] = Observations(own, stored["limits"], mask_size, memory)
            content["actions"]["space"] = from_plain(content["actions"]["space"])
        return cls(**{**content, "actions": Actions(**content["actions"])})

    def save(self, path: str | os.PathLike) -> None:
        write_bytes(Path(path), self.to_bytes())

    def export_onnx(
        self, path: str | os.PathLike, sampled: bool | None = None, metadata: Mapping[str, str] | None = None
    ) -> None:
        """Write the deployed form, unless `sampled` asks for the other. `metadata` is stored in the file.

        A sampled graph also takes `noise`.
        """
        from ccil_rllib.policy.onnx_export import to_onnx  # onnx is slow to import

        deterministic = self.deterministic if sampled is None else not sampled
        labels = {"form": self.form(deterministic)}
        if self.untested or deterministic != self.deterministic:
            labels["tested"] = "false"
        write_bytes(Path(path), to_onnx(self, not deterministic, {**labels, **(metadata or {})}))


def load_policy(path: str | os.PathLike) -> Policy:
    """Read a policy file, or the policy in a run's folder."""
    file = Path(path, POLICY_FILE) if Path(path).is_dir() else Path(path)
    if not file.is_file():
        raise UserError(f"There is no policy at {file}. Give a finished run's folder or its {POLICY_FILE}.")
    data = file.read_bytes()
    return as_certified(Policy.from_bytes(data, file), data, file.with_name("certificate.json"))
