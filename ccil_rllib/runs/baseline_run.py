"""A sweep's baseline: a controller that is only played, on the episodes that the runs of its seed are."""

from dataclasses import dataclass
from typing import Any

from ccil_rllib.files import to_json
from ccil_rllib.play.inspection.fingerprint import Fingerprint
from ccil_rllib.policy.agents import agent_digest
from ccil_rllib.policy.player import Agent
from ccil_rllib.runs.folder import replacement, run_folder
from ccil_rllib.runs.folder.simulator import fingerprint_file
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.runs.judged.final_result import played_result
from ccil_rllib.runs.run_spec import RunSpec
from ccil_rllib.verdict.terms import Terms


@dataclass(frozen=True, kw_only=True)
class BaselineSpec(RunSpec):
    agent: Agent
    name: str

    def describe(self) -> dict[str, Any]:
        own = {"method": self.name, "recipe": "", "code": agent_digest(self.agent), "baseline": True}
        return super().describe() | own


class BaselineRun:
    def __init__(self, spec: BaselineSpec, folder: Folder) -> None:
        self.spec, self.folder = spec, folder
        replacement.complete(folder)
        self._fingerprint = Fingerprint.take(spec.problem.source)
        folder.write(run_folder.FINGERPRINT, fingerprint_file(self._fingerprint))

    def finish(self) -> None:
        spec, description = self.spec, self.spec.describe()
        terms = Terms.of(spec.problem, spec.settings.confidence).knowing(self._fingerprint.costliest)
        assessment, files = played_result(spec.agent, spec.problem.source, terms, spec.settings, spec.seed)
        summary = {key: description[key] for key in ("env", "method", "seed", "recipe", "demonstrations", "version")}
        summary |= {"recipe_version": description["code"], "env_steps": 0, "train_seconds": 0.0, **assessment}
        files |= {run_folder.SUMMARY: to_json(summary).encode(), run_folder.DESCRIPTION: to_json(description).encode()}
        replacement.replace_files(self.folder, files)

    def close(self) -> None:
        pass
