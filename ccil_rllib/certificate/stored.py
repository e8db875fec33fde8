"""A folder's policy with the certificate beside it, and whether its simulator is still the one that was tested."""

import contextlib
import hashlib
import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from ccil_rllib.certificate.certificate import VERSION
from ccil_rllib.certificate.episode_table import EpisodeTable
from ccil_rllib.envs.simulators.exits import exits_refused
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import TrainingError, UserError
from ccil_rllib.play.episodes import Series
from ccil_rllib.policy.agents import controller_from_bytes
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
    """Of the simulator as it is with the one that the policy was tested in."""

    changes: list[str]
    fingerprinted: bool
    replay: Replay | None = None
    obstacle: str | None = None
    """Why they could not be compared."""


@dataclass(frozen=True)
class StoredPolicy:
    folder: Path
    name: str = POLICY_FILE

    def __post_init__(self) -> None:
        if self.name == POLICY_FILE and (self.folder / CONTROLLER_FILE).exists():
            object.__setattr__(self, "name", CONTROLLER_FILE)

    @classmethod
    def at(cls, path: Path) -> "StoredPolicy":
        """A policy's file or folder."""
        return cls(path) if path.is_dir() else cls(path.parent, path.name)

    def read(self, name: str) -> bytes | None:
        return replacement.read(Folder.at(self.folder), name)

    def parsed(self, name: str, version: int = run_folder.VERSION) -> dict[str, Any] | None:
        data = self.read(name)
        return None if data is None else run_folder.parse_versioned(data, self.folder / name, version)

    @cached_property
    def _bytes(self) -> bytes | None:
        return self.read(self.name)

    @cached_property
    def policy(self) -> Policy:
        if self.name == CONTROLLER_FILE:
            raise UserError(
                f"{self.folder} holds a controller's test, and no trained policy. Deploy the controller's own file."
            )
        path = self.folder / self.name
        return load_policy(path) if self._bytes is None else Policy.from_bytes(self._bytes, path)

    @cached_property
    def agent(self) -> Agent:
        """The policy, or the copy of a controller."""
        is_controller = self.name == CONTROLLER_FILE
        return controller_from_bytes(self._bytes or b"", self.folder / self.name) if is_controller else self.policy

    @property
    def references(self) -> dict[str, Any]:
        """Of its simulator. A certificate that was made in Python for a factory has only the arguments."""
        facts = self.facts or {}
        corners = [corner["env_args"] for corner in facts.get("variations", ())]
        vary = {key: list({repr(c[key]): c[key] for c in corners}.values()) for key in (corners[0] if corners else ())}
        stored = (self.parsed(run_folder.DESCRIPTION) or facts).get("source")
        return stored or {"env_args": facts.get("env_args", {}), "vary": vary}

    @cached_property
    def facts(self) -> dict[str, Any] | None:
        """The folder's certificate, whichever policy it is for."""
        return self.parsed(run_folder.CERTIFICATE, VERSION)

    @property
    def certificate(self) -> dict[str, Any] | None:
        """Only if it is this policy's."""
        ours = self.facts and self.facts.get("policy_sha256") == hashlib.sha256(self._bytes or b"").hexdigest()
        return self.facts if ours else None

    @property
    def misplaced(self) -> str | None:
        if not self.facts or self.certificate:
            return None
        return f"{self.folder / run_folder.CERTIFICATE} is for another policy than {self.folder / self.name}"

    def refutation(self, costliest: Mapping[str, float] | None = None) -> str | None:
        """Why episodes that cost so much void the certificate. By default, those that an evaluation left word of."""
        costliest = run_folder.read_refutation(Folder.at(self.folder)) if costliest is None else costliest
        for name, cost in self.certificate["costs"].items() if self.certificate else ():
            bound, seen = cost["max_episode_cost"], costliest.get(name, -math.inf)
            if cost["limit"] is not None and Budget(None, bound).refuted_by(seen):
                return f"an episode's {name} was {seen:.6g}, and it assumes that none can exceed {bound:.6g}"
        return None

    def source(self, env: str | None = None) -> EnvSource:
        """`env` says where a simulator is that has moved."""
        references = self.references
        if "env" not in references and self.facts and env:
            limits = {c["of"]: c["episode_limit"] for c in self.facts["costs"].values() if "of" in c}
            names = [name for name, cost in self.facts["costs"].items() if "of" not in cost]
            references |= {"env": env, "episode_limits": limits, "cost": names}
        if "env" not in references:
            raise UserError(f"{self.folder} does not say where its simulator is. Give it with --env.")
        return EnvSource.from_references(references | ({"env": env} if env else {}))

    def series(self, source: EnvSource) -> Series:
        assert self.facts
        seeds, deterministic = self.facts["seeds"], self.facts["form"] == "deterministic"
        return Series(self.agent, source, seeds["seed"], "evaluation", deterministic, seeds["stream"], fresh=True)

    def compare(self, source: EnvSource | str | None = None, thorough: bool = False) -> Comparison:
        """By the fingerprint, and by playing a certificate's first episodes again. The twelve tasks' are played only if
        `thorough`: they have no data or code of the user's."""
        fingerprint, facts = stored_fingerprint(Folder.at(self.folder)), self.certificate
        fingerprinted = fingerprint is not None and (not facts or facts["version"] > 1)
        if not (fingerprint or facts):
            return Comparison([], False)
        try:
            with contextlib.redirect_stdout(sys.stderr), exits_refused():
                source = source if isinstance(source, EnvSource) else self.source(source)
                changes = simulator_changes(fingerprint, source) if fingerprint else []
                table = self.read(run_folder.CERTIFICATE_EPISODES)
                same_costs = facts and tuple(facts["costs"]) == source.cost_names
                if changes or not (same_costs and table) or (source.built_in and not thorough):
                    return Comparison(changes, fingerprinted)
                tested = EpisodeTable.read(table, source.cost_names, self.folder / run_folder.CERTIFICATE_EPISODES)
                again = replay(self.series(source), tested.costs, tested.returns, tested.lengths)
        except (UserError, TrainingError, OSError) as error:
            return Comparison([], fingerprinted, obstacle=str(error))
        return Comparison(again.changes, fingerprinted, again)

    def doubts(self, comparison: Comparison) -> list[str]:
        """To be said when the policy is used."""
        doubts, what = [], "certified" if self.certificate else "trained"
        if self.certificate and not comparison.fingerprinted:
            doubts.append(NO_FINGERPRINT)
        if comparison.obstacle:
            doubts.append(f"Did not check the simulator, which could not be loaded or run. {comparison.obstacle}")
        if comparison.changes:
            holds = " The certificate does not hold for it." if self.certificate else ""
            doubts.append(
                f"This is not the simulator in which the policy was {what}. It has changed: "
                f"{'; '.join(comparison.changes)}.{holds}"
            )
        return doubts
