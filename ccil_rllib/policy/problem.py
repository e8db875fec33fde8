"""What a run is asked to do: an environment, demonstrations that fit it, and the limit they imply."""

from dataclasses import dataclass

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.envs.actions import Actions
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.learning.recipes import EXPERT, Method
from ccil_rllib.learning.settings import Settings


@dataclass(frozen=True)
class Problem:
    source: EnvSource
    demonstrations: Demonstrations | None
    """None when training an expert."""
    limit: float

    @property
    def expert_return(self) -> float | None:
        return self.demonstrations.mean_return if self.demonstrations else None


def pose_problem(
    method: Method,
    settings: Settings,
    source: EnvSource,
    demonstrations: Demonstrations | str | None,
    allow_pickle: bool = False,
) -> Problem:
    """Load and check everything that a run needs, so that a mistake is found before training."""
    envs = source.probe()
    if method is EXPERT:
        if settings.cost_limit is None:
            raise UserError("An expert needs a cost limit: give --cost-limit.")
        return Problem(source, None, settings.cost_limit)
    raise NotImplementedError
