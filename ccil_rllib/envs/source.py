"""From what a user typed after `--env` and `--cost` to environments, in any process."""

import math
import pkgutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium

from ccil_rllib.envs.batch import EnvBatch
from ccil_rllib.envs.budget import BudgetBatch, over_name
from ccil_rllib.envs.built_in import HORIZON, TASKS, Task
from ccil_rllib.envs.construction import call_factory, construct, find_env
from ccil_rllib.envs.corners import CornerCopy, combinations, corner_seed
from ccil_rllib.envs.secrets import hidden, revealed
from ccil_rllib.envs.simulators import copies
from ccil_rllib.envs.simulators.adapter import Adapter
from ccil_rllib.envs.simulators.batches import GymnasiumBatch, VectorBatch
from ccil_rllib.envs.simulators.costs import CostFunction, Costs, Signal, parse_signals
from ccil_rllib.envs.simulators.exits import guarded
from ccil_rllib.envs.simulators.remote import RemoteCopy
from ccil_rllib.envs.simulators.step_costs import parameters_of
from ccil_rllib.envs.simulators.user_code import UserCode
from ccil_rllib.envs.simulators.vector import Slot, split
from ccil_rllib.errors import UserError, unknown


@dataclass(frozen=True)
class EnvSource:
    """A simulator, its arguments and its costs, in a form that can be pickled. `make_batch` builds its copies."""

    name: str
    """A task, a Gymnasium id, or a factory's name within `code`."""
    code: UserCode | None = None
    cost: str | CostFunction | None = None
    cost_code: UserCode | None = None
    """These two are the first of `signals`."""
    factory: Callable[..., gymnasium.Env] | None = None
    further_signals: tuple[Signal, ...] = ()
    arguments: tuple[tuple[str, Any], ...] = field(default=(), hash=False)
    """The constructor's, with a placeholder for each secret."""
    budgets: tuple[tuple[str, float], ...] = ()
    one_per_process: bool = False
    """No second copy is built in a process that has one. A simulator that raises then is found out without this."""
    variations: tuple[tuple[str, tuple], ...] = field(default=(), hash=False)
    """Arguments that take each of several values in turn."""

    @classmethod
    def parse(
        cls, env: str, cost: Costs = None, base: Path | None = None, env_args: Mapping[str, Any] | None = None
    ) -> "EnvSource":
        """Relative paths of .py files start from `base`, or else from the current folder."""
        return cls(*find_env(env.strip(), base), arguments=_pairs(env_args)).with_cost(cost, base)

    @classmethod
    def from_factory(
        cls,
        name: str,
        factory: Callable[..., gymnasium.Env],
        cost: Costs = None,
        env_args: Mapping[str, Any] | None = None,
    ) -> "EnvSource":
        return cls(name, factory=factory, arguments=_pairs(env_args)).with_cost(cost)

    @classmethod
    def from_references(cls, references: Mapping[str, Any]) -> "EnvSource":
        source = cls.parse(references["env"], references.get("cost"), env_args=references.get("env_args"))
        source = replace(source, one_per_process=references.get("one_per_process", False))
        source = source.with_variations(references.get("vary"))
        return source.with_episode_limits(references.get("episode_limits") or {})

    def references(self) -> dict[str, Any]:
        """Return plain values from which `from_references` gives this source again."""
        assert not self.factory, "only a source that was parsed has references"
        costs = [signal.reference for signal in self.signals]
        return {
            "env": f"{self.code.reference}:{self.name}" if self.code else self.name,
            "cost": costs if self.further_signals else costs[0],
            "env_args": self.env_args,
            "episode_limits": self.episode_limits,
            **({"one_per_process": True} if self.one_per_process else {}),
            **({"vary": self.vary} if self.variations else {}),
        }

    def with_cost(self, cost: Costs, base: Path | None = None) -> "EnvSource":
        first, *further = parse_signals(cost, base)
        source = replace(self, cost=first.cost, cost_code=first.code, further_signals=tuple(further))
        return source.with_episode_limits(self.episode_limits)

    def with_env_args(self, env_args: Mapping[str, Any] | None) -> "EnvSource":
        return replace(self, arguments=_pairs(env_args))

    def with_variations(self, vary: Mapping[str, Sequence[Any]] | None) -> "EnvSource":
        """Vary these arguments, in place of any that it varied."""
        vary = hidden(dict(vary or {}))
        combinations(vary)
        return replace(self, variations=tuple((key, tuple(values)) for key, values in vary.items()))

    @property
    def vary(self) -> dict[str, list[Any]]:
        return {key: list(values) for key, values in self.variations}

    @property
    def corners(self) -> list[dict[str, Any]]:
        """There is always at least one. Episode n of a series is played in corner n, counted round and round."""
        return combinations(self.vary)

    def at(self, corner: Mapping[str, Any]) -> "EnvSource":
        """Return the source of this corner alone."""
        return replace(self, variations=()).with_env_args(self.env_args | dict(corner))

    def is_among(self, label: str, references: Mapping[str, Any]) -> bool:
        """Return whether each of its corners is one of those that these stored `references` stand for."""
        stored = references.get("env_args", {})
        known = [hidden(stored | corner) for corner in combinations(references.get("vary", {}))]
        return label == self.label and all(self.env_args | corner in known for corner in self.corners)

    def seed_of(self, seed: int, episode: int) -> int:
        """Return what a copy's reset is given to play this episode in its corner."""
        count = math.prod(len(values) for _, values in self.variations)
        return corner_seed(seed, episode % count) if self.variations else seed

    def with_episode_limits(self, limits: Mapping[str, float]) -> "EnvSource":
        """Set these episode limits in place of its own. Their columns and costs follow the order of the signals."""
        names = [signal.name for signal in self.signals]
        for name, limit in limits.items():
            if name not in names:
                raise unknown("cost", name, names)
            if over_name(name) in names:
                raise UserError(f"An episode limit on {name} adds the cost {over_name(name)}. Rename your own.")
            if not 0 <= limit < math.inf:
                raise UserError(f"The episode limit on {name} must be finite and at least 0, not {limit}.")
        return replace(self, budgets=tuple((name, float(limits[name])) for name in names if name in limits))

    @property
    def env_args(self) -> dict[str, Any]:
        return deepcopy(dict(self.arguments))  # an environment may change what it is given

    @property
    def episode_limits(self) -> dict[str, float]:
        return dict(self.budgets)

    @property
    def signals(self) -> tuple[Signal, ...]:
        return Signal(self.cost, self.cost_code), *self.further_signals

    @property
    def cost_names(self) -> tuple[str, ...]:
        """The signals' names, and then NAME_over for each episode limit."""
        return *(signal.name for signal in self.signals), *map(over_name, self.episode_limits)

    def cost_functions(self) -> dict[str, CostFunction]:
        return {signal.name: loaded for signal in self.signals if callable(loaded := signal.load())}

    @property
    def built_in(self) -> Task | None:
        """The task, if this is one of the twelve without arguments, whatever its costs."""
        return None if self.code or self.factory or self.arguments or self.variations else TASKS.get(self.name)

    @property
    def task(self) -> Task | None:
        """The built-in task, if this is one with its own cost signal and no other."""
        return self.built_in if self._own_costs == ("cost",) and not self.further_signals else None

    @property
    def _own_costs(self) -> tuple[str, ...]:
        """The names of the signals that are a built-in task's cost or a part of it."""
        keys = self.built_in.cost_keys if self.built_in else ()
        return tuple(s.name for s in self.signals if s.name in keys and not (s.code or callable(s.cost)))

    @property
    def max_episode_costs(self) -> dict[str, float]:
        """The most that an episode can cost, for the costs where that is known."""
        return dict.fromkeys(self._own_costs, float(HORIZON)) | dict.fromkeys(map(over_name, self.episode_limits), 1.0)

    @property
    def label(self) -> str:
        """The name in tables and in MLflow."""
        if self.code is None or self.name in gymnasium.registry:
            return self.name
        stem = self.code.target.removesuffix(".py")
        return stem if self.name == "make_env" else f"{stem}:{self.name}"

    @property
    def _simulator(self) -> str:
        return f"{self.code.reference if self.code else ''}:{self.name}"

    def copies_for(self, wanted: int) -> int:
        """Return how many copies to step side by side. A batch may have more, but each further one is a process."""
        return 1 if self.one_per_process or self._simulator in copies.exclusive else wanted

    def make_batch(
        self,
        size: int,
        fresh: bool = False,
        with_infos: bool = False,
        *,
        waits: bool = False,
        render: bool = False,
        apart: bool = False,
    ) -> EnvBatch:
        """Return a batch of `size` copies, which may have played for an earlier batch.

        Args:
            fresh: The copies are built for this batch alone. They have taken no step, so the horizon is unknown.
            with_infos: The batch has `envs` and `infos`, and so is never a task's quick form or one vector environment.
            waits: The caller asks `ready` before each reset, so one vector environment can step all the copies. An
                episode then depends on more than its own seed.
            render: Each copy is fresh, and draws RGB pictures.
            apart: Each copy is fresh, and has a process of its own.
        """
        batch: EnvBatch
        task, is_plain = self.built_in, not (with_infos or render or apart)
        if task and is_plain and len(self._own_costs) == len(self.signals):
            batch = pkgutil.resolve_name(task.batch_entry_point)(task.name, size, self._own_costs)
        else:
            with ExitStack() as stack:
                if fresh or render or apart:
                    build = partial(self._new_copy, render, apart)
                    envs = [stack.enter_context(build()) for _ in range(size)]
                    batch = GymnasiumBatch(envs, None, stack.pop_all().close)
                else:
                    batch = self._lent_batch(size, waits and is_plain, stack)
        return BudgetBatch(batch, self.episode_limits) if self.budgets else batch

    def _lent_batch(self, size: int, together: bool, stack: ExitStack) -> GymnasiumBatch:
        """Borrow copies until `stack` closes, which the batch then does. One alone shows what kind they are."""
        envs = stack.enter_context(self.pool().lend(1, self._new_copy))
        first = envs[0]
        first.read_costs(self.signals)
        together = together and self.copies_for(size) > 1 and self._can_step_together(first)
        if together:
            envs = stack.enter_context(self.pool(size).lend(1, partial(self._slots, size)))[0]
        else:
            envs = envs + stack.enter_context(self.pool().lend(size - 1, self._new_copy))
        for env in envs:
            env.read_costs(self.signals)
        horizon = first.horizon()
        return (VectorBatch if together else GymnasiumBatch)(envs, horizon, stack.pop_all().close)

    def _can_step_together(self, copy: Any) -> bool:
        """A mask, and a cost function that reads `env`, need one environment for each copy."""
        reads_env = any("env" in parameters_of(function) for function in self.cost_functions().values())
        return isinstance(copy, Adapter) and isinstance(copy.env, Slot) and not (copy.mask or reads_env)

    def pool(self, size: int = 1) -> copies.Pool:
        """Return the pool of this simulator's single copies, or of its vector environments of this size."""
        return copies.Pool.of((self.name, self.code, self.factory, self.arguments, self.variations, size))

    def _new_copy(self, render: bool = False, apart: bool = False) -> Any:
        if self.variations:
            return CornerCopy([partial(self.at(corner)._new_copy, render, apart) for corner in self.corners])

        def make() -> Adapter:
            return self._adapted(1, render)[0]

        return RemoteCopy(make) if apart else copies.new_copy(self._simulator, make, self.one_per_process)

    @contextmanager
    def _slots(self, size: int) -> Iterator[list[Adapter]]:
        slots = self._adapted(size)
        with slots[0]:  # Closing one closes them all.
            yield slots

    @guarded
    def _adapted(self, count: int, render: bool = False) -> list[Adapter]:
        arguments = revealed(self.env_args) | ({"render_mode": "rgb_array"} if render else {})
        if self.factory:
            env = call_factory(self.name, self.factory, arguments, count)
        else:
            env = construct(self.name, self.code, arguments, count)
        return [Adapter(copy, self.signals) for copy in split(env)]


def _pairs(env_args: Mapping[str, Any] | None) -> tuple[tuple[str, Any], ...]:
    if not isinstance(env_args, Mapping | None) or not all(isinstance(key, str) for key in env_args or {}):
        raise UserError("env_args must map the names of the constructor's arguments to values.")
    return tuple(sorted(hidden(dict(env_args or {})).items()))
