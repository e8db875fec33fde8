"""Whatever can play episodes, be it a trained policy or a user's controller, in one form."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import gymnasium
import numpy as np

from ccil_rllib.envs.batch import EnvBatch
from ccil_rllib.errors import UserError
from ccil_rllib.policy.network import Network
from ccil_rllib.spaces.actions import Actions
from ccil_rllib.spaces.observations import Observations


class Copies(NamedTuple):
    """The environments that a player acts in."""

    layout: Observations
    actions: Actions
    size: int
    envs: Sequence[Any]
    """Empty for a built-in task's quicker form."""

    @classmethod
    def of(cls, envs: EnvBatch | gymnasium.Env) -> "Copies":
        held = (envs.size, envs.envs) if isinstance(envs, EnvBatch) else (1, [envs])
        return cls(Observations.of(envs.observation_space), Actions.of(envs.action_space), *held)


class Player(Protocol):
    """It keeps the state of each copy's episode."""

    columns: np.ndarray
    """Those of a row that it reads."""

    def begin(self, copy: int, rng: np.random.Generator) -> None:
        """After the copy's reset. `rng` is all the randomness of that episode's actions."""

    def act(self, rows: np.ndarray) -> np.ndarray:
        """From each copy's flat observation to its flat action. Call it once for each step."""


class Agent(Protocol):
    @property
    def episode_limits(self) -> dict[str, float]: ...

    @property
    def reads_simulator(self) -> bool:
        """It needs each copy's own object or `info`."""

    def player(self, copies: Copies, deterministic: bool = False) -> Player: ...

    def form(self, deterministic: bool) -> str:
        """How it acts, in a certificate's word."""

    def to_bytes(self) -> bytes: ...


class NetworkPlayer:
    def __init__(self, network: Network, copies: Copies, deterministic: bool) -> None:
        self.columns, self._network, self._deterministic = input_columns(network, copies), network, deterministic
        self._rngs: dict[int, np.random.Generator] = {}
        self._states = np.zeros((copies.size, network.state_size))

    def begin(self, copy: int, rng: np.random.Generator) -> None:
        self._rngs[copy], self._states[copy] = rng, 0

    def act(self, rows: np.ndarray) -> np.ndarray:
        network, inputs = self._network, rows.take(self.columns, axis=1)
        if memory := network.observations.memory:
            inputs, self._states = memory.appended(self._states, inputs), memory.after(self._states, inputs)
        noise = None if self._deterministic else np.array([network.noise(self._rngs[i]) for i in range(len(rows))])
        return network.actions.to_env(network.raw_actions(inputs, noise))


def input_columns(policy: Network, copies: Copies) -> np.ndarray:
    """Those that the policy reads: all, but for budgets that it was not trained with."""
    layout, actions = copies.layout, copies.actions
    guessed = getattr(policy, "untested", False)  # its spaces are a log's, whose choices may be fewer
    sizes, own = (
        (seen.own_size, len(acted.low) if guessed else acted.outputs)
        for seen, acted in ((layout, actions), (policy.observations, policy.actions))
    )
    if sizes != own:
        raise UserError(
            f"The policy maps {own[0]} observation values to {own[1]} action values, "
            f"but the environment has {sizes[0]} and {sizes[1]}."
        )
    fits = np.array_equal(actions.whole, policy.actions.whole)
    if guessed:
        inside = (policy.actions.low >= actions.low - 1e-6) & (policy.actions.high <= actions.high + 1e-6)
        fits = bool((inside & (policy.actions.whole | ~actions.whole)).all())
    if not fits:
        raise UserError(f"The policy's actions are in {policy.actions.own}, but the environment's in {actions.own}.")
    if missing := [name for name in policy.episode_limits if name not in layout.episode_limits]:
        raise UserError(f"The policy reads what is left of its {missing[0]} budget, so it needs that cost.")
    return layout.columns_for(policy.observations)
