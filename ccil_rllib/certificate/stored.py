"""A folder's policy with the certificate beside it, and whether its simulator is still the one that was tested."""

import contextlib
import hashlib
import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from ccil_rllib.certificate import trust
from ccil_rllib.certificate.certificate import VERSION
from ccil_rllib.certificate.episode_table import read_episodes
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import TrainingError, UserError
from ccil_rllib.migrations.verdicts import as_certified, upgraded_certificate
from ccil_rllib.play.episodes import Series
from ccil_rllib.play.outcomes import Outcomes
from ccil_rllib.policy.agents import controller_from_bytes
from ccil_rllib.policy.controllers.coded_controller import CodedController
from ccil_rllib.policy.controllers.controller import CONTROLLER_FILE
from ccil_rllib.policy.player import Agent
from ccil_rllib.policy.policy import POLICY_FILE, Policy, load_policy
from ccil_rllib.runs.folder import replacement, run_folder
from ccil_rllib.runs.folder.simulator import simulator_changes, stored_fingerprint
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.verdict.replay import Replay, replay
from ccil_rllib.verdict.statistics.verdict import Budget

NO_FINGERPRINT = "The certificate has no fingerprint of its simulator, because an earlier release wrote it."


@dataclass(frozen=True)
class Comparison:
    """How the simulator as it is compares with the one that the policy was tested in."""

    changes: list[str] = field(default_factory=list)
    fingerprinted: bool = False
    replay: Replay | None = None
    obstacle: str | None = None
    """Why they could not be compared."""


@dataclass
class StoredPolicy:
    folder: Path
    name: str = POLICY_FILE
    trusted: bool = False
    """The user allows any code that comes with the folder to run."""

    def __post_init__(self) -> None:
        if self.name == POLICY_FILE and (self.folder / CONTROLLER_FILE).exists():
            self.name = CONTROLLER_FILE

    def read(self, name: str) -> bytes | None:
        return replacement.read(Folder.at(self.folder), name)

    def parsed(self, name: str, version: int = run_folder.VERSION) -> dict[str, Any] | None:
        data = self.read(name)
        return None if data is None else run_folder.parse_versioned(data, self.folder / name, version)

    @cached_property
    def _bytes(self) -> bytes:
        return self.read(self.name) or b""

    @cached_property
    def content(self) -> Any:
        """The policy, or the copy of a controller. Reading it runs no code, but using it may."""
        path = self.folder / self.name
        if self.name == CONTROLLER_FILE:
            return controller_from_bytes(self._bytes, path)
        if not self._bytes:
            return load_policy(path)
        return as_certified(Policy.from_bytes(self._bytes, path), self._bytes, self.folder / run_folder.CERTIFICATE)

    @property
    def agent(self) -> Agent:
        """The same, to be played."""
        if isinstance(self.content, CodedController) and not self.trusted:
            trust.check_stored(self.folder, self.content.code)
        return self.content

    @cached_property
    def references(self) -> dict[str, Any]:
        """Those of its simulator. A certificate that was made in Python for a factory has all but its name."""
        facts = self.facts or {}
        costs, corners = facts.get("costs", {}), [corner["env_args"] for corner in facts.get("variations", ())]
        return (self.parsed(run_folder.DESCRIPTION) or facts).get("source") or {
            "env_args": facts.get("env_args", {}),
            "vary": {key: list({repr(c[key]): c[key] for c in corners}.values()) for key in next(iter(corners), ())},
            "episode_limits": {cost["of"]: cost["episode_limit"] for cost in costs.values() if "of" in cost},
            "cost": [name for name, cost in costs.items() if "of" not in cost],
        }

    @cached_property
    def facts(self) -> dict[str, Any] | None:
        """The folder's certificate, whichever policy it is for."""
        facts = self.parsed(run_folder.CERTIFICATE, VERSION)
        return facts and upgraded_certificate(facts)

    @property
    def certificate(self) -> dict[str, Any] | None:
        """The same, but only if it is this policy's."""
        ours = self.facts and self.facts.get("policy_sha256") == hashlib.sha256(self._bytes).hexdigest()
        return self.facts if ours else None

    def refutation(self, costliest: Mapping[str, float] | None = None) -> str | None:
        """Say why episodes that cost so much void the certificate: by default, those that an evaluation met."""
        costliest = run_folder.read_refutation(Folder.at(self.folder)) if costliest is None else costliest
        for name, cost in self.certificate["costs"].items() if self.certificate else ():
            bound, seen = cost["max_episode_cost"], costliest.get(name, -math.inf)
            if cost["limit"] is not None and Budget(None, bound).refuted_by(seen):
                return f"an episode's {name} was {seen:.6g}, and it assumes that none can exceed {bound:.6g}"
        return None

    def source(self, **given: Any) -> EnvSource:
        """Load its simulator. References that are given, such as `env` for one that has moved, replace its own."""
        given = {key: value for key, value in given.items() if value is not None}
        references = self.references | given
        if "env" not in references:
            raise UserError(f"{self.folder} does not say where its simulator is. Give it with --env.")
        for key in set() if self.trusted else {"env", "cost"} - set(given):
            trust.check_named(self.folder, references.get(key))
        return EnvSource.from_references(references)

    @cached_property
    def outcomes(self) -> Outcomes:
        """Those of the certificate's test."""
        assert self.facts
        name = run_folder.CERTIFICATE_EPISODES
        return read_episodes(self.read(name), list(self.facts["costs"]), self.folder / name)

    def compare(
        self, source: EnvSource | str | None = None, thorough: bool = False, agent: Agent | None = None
    ) -> Comparison:
        """Compare by the fingerprint, and by playing a certificate's first episodes again, with `agent` if it is given.

        The twelve tasks' are played only if `thorough`: they have no data or code of the user's.
        """
        fingerprint, facts = stored_fingerprint(Folder.at(self.folder)), self.certificate
        fingerprinted = fingerprint is not None and (not facts or bool(facts["files"]))
        if not (fingerprint or facts):
            return Comparison()
        try:
            with contextlib.redirect_stdout(sys.stderr):
                source = source if isinstance(source, EnvSource) else self.source(env=source)
                changes = simulator_changes(fingerprint, source) if fingerprint else []
                wanted = not changes and (thorough or not source.built_in)
                if not (wanted and facts and tuple(facts["costs"]) == source.cost_names):
                    return Comparison(changes, fingerprinted)
                seeds, likeliest = facts["seeds"], facts["form"] == "deterministic"
                series = Series(
                    agent or self.agent, source, seeds["seed"], "evaluation", likeliest, seeds["stream"], True
                )
                again = replay(series, self.outcomes)
        except (UserError, TrainingError, OSError) as error:
            return Comparison([], fingerprinted, obstacle=str(error))
        return Comparison(again.changes, fingerprinted, again)

    def doubts(self, comparison: Comparison | None) -> list[str]:
        """Give what is to be said when the policy is used."""
        doubts, what = [], "certified" if self.certificate else "trained"
        if self.facts and not self.certificate:
            doubts.append(f"{self.folder / run_folder.CERTIFICATE} is for another policy than {self.name}.")
        if comparison and self.certificate and not comparison.fingerprinted:
            doubts.append(NO_FINGERPRINT)
        if comparison and comparison.obstacle:
            doubts.append(f"Did not check the simulator, which could not be loaded or run. {comparison.obstacle}")
        if comparison and comparison.changes:
            holds = " The certificate does not hold for it." if self.certificate else ""
            doubts.append(
                f"This is not the simulator in which the policy was {what}. It has changed: "
                f"{'; '.join(comparison.changes)}.{holds}"
            )
        return doubts
