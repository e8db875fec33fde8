"""Whether a stored certificate still holds: its policy, its evidence, its simulator and any exported model."""

import contextlib
import hashlib
import html
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ccil_rllib.certificate import wording
from ccil_rllib.certificate.episode_table import EpisodeTable
from ccil_rllib.certificate.stored import NO_FINGERPRINT, StoredPolicy
from ccil_rllib.errors import UserError
from ccil_rllib.play.episodes import episode_seeds
from ccil_rllib.policy.agents import agent_digest, load_agent
from ccil_rllib.policy.controllers.coded_controller import CodedController
from ccil_rllib.policy.controllers.controller import CONTROLLER_FILE
from ccil_rllib.runs.folder import replacement, run_folder
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.verdict.independence import check_simulator, dependence_among
from ccil_rllib.verdict.statistics.planning import share_of
from ccil_rllib.verdict.statistics.verdict import WITHIN, Budget, Evidence


@dataclass(frozen=True)
class Check:
    subject: str
    holds: bool
    finding: str


def verify(folder: Path, models: Sequence[Path] = (), env: str | None = None) -> Iterator[Check]:
    """ONNX files in the folder are checked as well as `models`. `env` says where a simulator is that has moved."""
    stored = StoredPolicy(folder)
    if missing := [model for model in models if not model.is_file()]:
        raise UserError(f"There is no file {missing[0]}.")
    if replacement.pending(Folder.at(folder)) if folder.is_dir() else False:
        yield Check("folder", False, "its results are only partly written. The command that was cut off repairs it")
    elif not folder.is_dir() or not (stored.facts or stored.read(stored.name)):
        run_folder.read_finished(folder)
        raise UserError(f"{folder} has no {stored.name}.")
    elif not (facts := stored.facts):
        yield Check("certificate", False, f"{folder} has none. Its policy was not tested with --certify, or failed")
    elif not stored.certificate:
        yield Check("policy", False, f"{stored.name} is missing, or its hash is not that of the policy that was tested")
    else:
        yield Check("policy", True, f"{stored.name} is the one that was tested, in its {facts['form']} form")
        try:
            yield (evidence := _evidence(stored, facts))
            yield (files := _files(stored, facts))
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            cause = str(error).rstrip(".") if isinstance(error, UserError) else f"{run_folder.CERTIFICATE} is damaged"
            yield Check("verdict", False, cause)
            return
        if evidence.holds and files.holds:
            yield _simulator(stored, facts, env)
        files_to_deploy = {path.resolve(): path for path in (*sorted(folder.glob("*.onnx")), *models)}
        if stored.name == CONTROLLER_FILE:
            yield from _controller_files(stored.agent, list(files_to_deploy.values()))
            return
        for model in files_to_deploy.values():
            from ccil_rllib.certificate.model_check import model_fault  # onnx is slow to import

            fault = model_fault(model, stored.policy, facts)
            yield Check("model", not fault, f"{model}: {fault or 'it is the certified policy'}")


def _controller_files(tested: Any, given: list[Path]) -> Iterator[Check]:
    """Those that are given, and else the one that was tested, if it is still there."""
    coded = isinstance(tested, CodedController)
    original = Path(tested.code.reference if coded else tested.reference)
    for path in given or ([original] if original.is_file() or not original.suffix else []):
        try:
            same = agent_digest(load_agent(f"{path}:{tested.name}" if coded else str(path))) == tested.digest
        except UserError:
            same = False
        yield Check("controller", same, f"{path} is {'' if same else 'not '}the one that was tested")


def _table(stored: StoredPolicy, facts: dict[str, Any]) -> EpisodeTable:
    name = run_folder.CERTIFICATE_EPISODES
    return EpisodeTable.read(stored.read(name), list(facts["costs"]), stored.folder / name)


def _evidence(stored: StoredPolicy, facts: dict[str, Any]) -> Check:
    table, seeds, count = _table(stored, facts), facts["seeds"], facts["episodes"]
    if len(table.seeds) != count or table.seeds.tolist() != episode_seeds(seeds["seed"], seeds["stream"], count):
        return Check("verdict", False, f"{run_folder.CERTIFICATE_EPISODES} does not list the test's {count:,} episodes")
    if refutation := stored.refutation():
        return Check("verdict", False, f"the certificate is void: in a later evaluation {refutation}")
    alpha = (1 - facts["confidence"]) * share_of(facts.get("attempt", seeds["stream"] // 2))
    limited = [(name, cost) for name, cost in facts["costs"].items() if cost["limit"] is not None]
    corners = facts.get("variations") or [facts]
    for name, cost in limited:
        costs, seen = table.costs[:, list(facts["costs"]).index(name)], cost.get("costliest_seen", -np.inf)
        budget = Budget(cost["limit"], cost["max_episode_cost"], floor=cost["min_episode_cost"], costliest=seen)
        found = []
        for number in range(len(corners)):
            if (evidence := Evidence(costs[number :: len(corners)], budget, alpha, alpha)).void:
                return Check("verdict", False, f"an episode's {name} is above the bound of {budget.bound:.6g}")
            if evidence.verdict != WITHIN:
                return Check("verdict", False, f"the episodes do not prove the limit of {budget.limit:.6g} on {name}")
            found.append([float(evidence.costs.mean()), evidence.upper_bound or 0])
        said = [[each["costs"][name][key] for key in ("cost", "cost_upper_bound")] for each in (*corners, facts)]
        if not np.allclose([*found, max(found, key=lambda pair: pair[0])], said, 1e-6, 0):
            return Check("verdict", False, f"the episodes do not give the certificate's figures for {name}")
    if not (limited and facts["certified"] is True):
        return Check("verdict", False, "it claims nothing")
    return Check("verdict", True, f"its {count:,} episodes prove the claim, with a {100 * alpha:.3g}% chance of error")


def _files(stored: StoredPolicy, facts: dict[str, Any]) -> Check:
    """The words that a person reads must be those that the figures prove."""
    for name, digest in (facts["files"] if facts["version"] > 1 else {}).items():
        if (data := stored.read(Path(name).name)) is None or hashlib.sha256(data).hexdigest() != digest:
            return Check("files", False, f"{name} is missing, or has changed since the test")
    claim = wording.claim(facts["costs"], facts["confidence"], facts["form"], facts["env"], facts.get("variations", ()))
    page = html.unescape((stored.read(run_folder.CERTIFICATE_PAGE) or b"").decode())
    said = facts["claim"]
    if said not in page or (said != claim if facts["version"] > 1 else said.replace(",", "") != claim.replace(",", "")):
        return Check("files", False, "the certificate's figures, its claim and its page do not agree")
    return Check("files", True, "the claim and the page agree with the figures")


def _simulator(stored: StoredPolicy, facts: dict[str, Any], env: str | None) -> Check:
    comparison = stored.compare(env, thorough=True)
    old = "" if comparison.fingerprinted else f". {NO_FINGERPRINT.rstrip('.')}"
    if comparison.changes:
        return Check("simulator", False, f"it has changed: {'; '.join(comparison.changes)}{old}")
    if comparison.obstacle or not (again := comparison.replay):
        cause = comparison.obstacle or "It has other costs."
        return Check("simulator", False, f"not checked. {cause.rstrip('.')}. If it has moved, give --env{old}")
    replayed = f"{again.same} of the first {again.episodes} episodes cost the same when played again"
    if not comparison.fingerprinted:
        with contextlib.redirect_stdout(sys.stderr):
            source = stored.source(env)
            found = dependence_among(_table(stored, facts).costs, source) or check_simulator(source).dependence
        if found or again.same <= again.episodes / 2:
            return Check("simulator", False, (found or f"only {replayed}").rstrip(".") + old)
        return Check("simulator", True, replayed + old)
    return Check("simulator", True, f"it matches its fingerprint, and {replayed}")
