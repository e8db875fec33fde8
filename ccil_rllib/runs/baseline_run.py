"""A sweep's baseline: a controller that is only played, on the episodes that the runs of its seed are."""

from dataclasses import dataclass
from typing import Any

from ccil_rllib.policy.agents import agent_digest
from ccil_rllib.policy.player import Agent
from ccil_rllib.runs.run_spec import RunSpec


@dataclass(frozen=True, kw_only=True)
class BaselineSpec(RunSpec):
    agent: Agent
    name: str

    def describe(self) -> dict[str, Any]:
        own = {"method": self.name, "recipe": "", "code": agent_digest(self.agent), "baseline": True}
        return super().describe() | own
