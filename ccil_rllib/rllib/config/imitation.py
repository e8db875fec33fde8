"""The RLlib config that all methods share: the problem to train on, and the classes that do it."""

import glob
import os
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, Self

from ray.rllib.core.rl_module.rl_module import RLModuleSpec

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.envs.budget import over_name
from ccil_rllib.envs.secrets import hidden
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import unknown
from ccil_rllib.migrations.config import upgraded_dict, upgraded_state
from ccil_rllib.policy.agents import load_agent
from ccil_rllib.policy.policy import load_policy
from ccil_rllib.problem.asking import Expert
from ccil_rllib.problem.demo_options import DemoOptions
from ccil_rllib.problem.problem import Problem, pose_problem
from ccil_rllib.rllib.config.environment import EnvironmentConfig, home
from ccil_rllib.rllib.runner import ArrayRunner
from ccil_rllib.settings.common import OF_THE_PROBLEM

_INPUTS: dict[str, Any] = {
    "demonstrations": None,
    "expert": None,
    "start_from": None,
    "columns": {},
    "demo_actions": None,
    "leave_out": (),
    "episode_steps": None,
    "allow_pickle": False,
    "skip_checks": False,
}
"""What `imitation` takes besides the recipe, with the defaults."""
_POSED_FROM = {"env", "env_config", "cost", *_INPUTS, *OF_THE_PROBLEM}
"""A change to one of these has the problem posed again."""


class ImitationConfig(EnvironmentConfig):
    algorithm: ClassVar[Any]
    module: ClassVar[type]
    learner: ClassVar[type]
    paper_classes: ClassVar[tuple[type, type] | None] = None
    """The module and the learner under the `paper` recipe, where those are others."""
    clone_store: Any = None
    """A folder that several runs share, so that they make each clone once."""

    def __init_subclass__(cls) -> None:
        if "algorithm" in vars(cls):
            # Not the class itself: Ray disassembles a trainable's class attributes, and would go round in circles.
            cls.algorithm.new_config = partial(cls)

    def __init__(self, algo_class: type | None = None) -> None:
        super().__init__(algo_class=algo_class or self.algorithm)
        self.__dict__.update(_INPUTS)
        self.seed = 0
        self.log_sys_usage = False
        self.env_runner_cls = ArrayRunner
        self.keep_runners_unsynchronised()  # the weights travel with each sample call

    def __setattr__(self, key: str, value: Any) -> None:
        super().__setattr__(key, value)
        if key in _POSED_FROM:
            self.__dict__.pop("problem", None)

    @property
    def demonstrations(self) -> Any:
        """As they were given, until the problem is posed."""
        return self.problem.demonstrations if self.problem else self.__dict__["demonstrations"]

    @demonstrations.setter
    def demonstrations(self, value: Any) -> None:
        self.__dict__["demonstrations"] = value

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        config = super().from_state(upgraded_state(state))
        delattr(config, "class")  # RLlib leaves it, and would then take the config's dict for a state
        return config

    def to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in super().to_dict().items() if key != "problem"}

    def update_from_dict(self, config_dict: dict[str, Any]) -> Self:
        return super().update_from_dict(upgraded_dict(self, config_dict))

    def imitation(self, **inputs: Any) -> Self:
        """Set the `recipe`, the `demonstrations`, or another of `_INPUTS`. Each is as the flag of its name, and
        `start_from` as `--from`.

        Without demonstrations or an expert, a built-in task uses its shipped expert's.
        """
        for key, value in inputs.items():
            if key not in (*_INPUTS, "recipe"):
                raise unknown("argument of imitation()", key, [*_INPUTS, "recipe"])
            if value is not None:
                setattr(self, key, _absolute(value, Path.cwd()) if key in ("demonstrations", "start_from") else value)
        return self

    def posed(self, problem: Problem) -> Self:
        """Train on a problem that is already loaded and checked. Call it last."""
        if self.env is None:
            self.env = problem.source.label
        self.env_config = hidden(self.env_config)  # checkpoints and results hold it
        self.problem = problem
        return self

    def pose(self) -> Problem:
        if self.problem:
            return self.problem
        left_out = tuple(map(str, self.leave_out))
        options = DemoOptions(
            self.columns, self.demo_actions, self.allow_pickle, self.skip_checks, left_out, self.episode_steps
        )
        expert = Expert(load_agent(self.expert, home(), self.demo_actions)) if self.expert else None
        start = _absolute(self.start_from, home())
        start = load_policy(start) if isinstance(start, str) else start
        demonstrations = _absolute(self.demonstrations, home())
        return pose_problem(self.method, self.settings, self.source(), demonstrations, options, expert, start)

    @property
    def asks_expert(self) -> bool:
        return bool(self.pose().expert) and self.method.asks_expert(self.settings)

    def source(self) -> EnvSource:
        return self.problem.source if self.problem else super().source()

    def inferred_limit(self, demonstrations: Demonstrations) -> float:
        """J_E, from demonstrations with one cost."""
        return demonstrations.mean_cost

    def training_limits(self) -> dict[str, float | None]:
        """The limits that the method keeps to: those that were given, and its own reading of the demonstrations."""
        problem, given = self.pose(), self.settings.cost_limit
        limits, demos = dict(problem.limits), problem.demonstrations
        if demos is not None and not isinstance(given, float):
            fixed = [*(given or ()), *map(over_name, problem.source.episode_limits)]
            for name, costs in zip(demos.cost_names, demos.cost_table.T, strict=True):
                if name in limits and name not in fixed:
                    limits[name] = self.inferred_limit(demos.with_costs({name: costs}))
        return limits

    @property
    def _classes(self) -> tuple[type, type]:
        return self.paper_classes if self.recipe == "paper" and self.paper_classes else (self.module, self.learner)

    def get_default_rl_module_spec(self) -> RLModuleSpec:
        return RLModuleSpec(module_class=self._classes[0])

    def get_default_learner_class(self) -> type:
        return self._classes[1]

    def build_learner_connector(self, *args: Any, **kwargs: Any) -> None:
        """These learners take arrays, so they need none. RLlib's is slow to build."""

    def module_arguments(self) -> dict[str, Any]:
        costs = len(self.problem.limits) if self.problem else 1
        about = {
            "recipe": self.recipe,
            "costs": costs,
            "restarts": self.restarts,
            "start": self.problem and self.problem.start,
        }
        about["corners"] = len(self.problem.source.corners) if self.problem else 1
        return {"settings": self.settings, "seed": self.seed or 0, **about}


def _absolute(paths: Any, base: Path) -> Any:
    """What names no file here is left as it is: a task, a Minari id, or the demonstrations themselves."""
    if isinstance(paths, list | tuple):
        return [_absolute(path, base) for path in paths]
    if not isinstance(paths, str | os.PathLike):
        return paths
    if (base / paths).exists():
        return str(base / paths)
    return str(Path(glob.escape(str(base)), paths)) if glob.has_magic(str(paths)) else str(paths)
