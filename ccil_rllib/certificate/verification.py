"""Whether a stored certificate still holds: its policy, its evidence, its simulator and any exported model."""

import contextlib
import hashlib
import html
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ccil_rllib.certificate import trust, wording
from ccil_rllib.certificate.stored import NO_FINGERPRINT, StoredPolicy
from ccil_rllib.errors import UserError
from ccil_rllib.play.episodes import episode_seeds
from ccil_rllib.policy.agents import load_agent
from ccil_rllib.policy.controllers.coded_controller import CodedController
from ccil_rllib.policy.controllers.controller import CONTROLLER_FILE
from ccil_rllib.runs.folder import replacement, run_folder
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.verdict.assessment import assess_outcomes
from ccil_rllib.verdict.independence import check_simulator, dependence_among
from ccil_rllib.verdict.statistics.planning import share_of
from ccil_rllib.verdict.statistics.verdict import WITHIN, Budget
from ccil_rllib.verdict.terms import Terms


class Check(NamedTuple):
    subject: str
    holds: bool
    finding: str


def verify(stored: StoredPolicy, models: Sequence[Path] = (), env: str | None = None) -> Iterator[Check]:
    """ONNX files in the folder are checked as well as `models`. `env` says where a simulator is that has moved."""
    folder = stored.folder
    for model in models:
        if not model.is_file():
            raise UserError(f"There is no file {model}.")
    if folder.is_dir() and replacement.pending(Folder.at(folder)):
        yield Check("folder", False, "its results are only partly written. The command that was cut off repairs it")
    elif not folder.is_dir() or not (stored.facts or stored.read(stored.name)):
        run_folder.read_finished(folder)
        raise UserError(f"{folder} has no {stored.name}.")
    elif not stored.facts:
        yield Check("certificate", False, f"{folder} has none. Its policy was not tested with --certify, or failed")
    elif not stored.certificate:
        yield Check("policy", False, f"{stored.name} is missing, or its hash is not that of the policy that was tested")
    else:
        files = {path.resolve(): path for path in (*sorted(folder.glob("*.onnx")), *models)}
        yield from _checks(stored, stored.certificate, list(files.values()), env)


def _checks(stored: StoredPolicy, facts: dict[str, Any], files: list[Path], env: str | None) -> Iterator[Check]:
    yield Check("policy", True, f"{stored.name} is the one that was tested, in its {facts['form']} form")
    try:
        checks = [_evidence(stored, facts), _files(stored, facts)]
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        cause = str(error).rstrip(".") if isinstance(error, UserError) else f"{run_folder.CERTIFICATE} is damaged"
        checks = [Check("verdict", False, cause)]
    yield from checks
    if not all(check.holds for check in checks):
        return
    if stored.name == CONTROLLER_FILE:
        yield from _controllers(stored, facts, files, env)
        return
    yield _simulator(stored, env)
    for model in files:
        from ccil_rllib.certificate.model_check import model_fault  # onnx is slow to import

        fault = model_fault(model, stored.content, stored.folder)
        yield Check("model", not fault, f"{model}: {fault or 'it is the certified policy'}")


def _controllers(stored: StoredPolicy, facts: dict[str, Any], files: list[Path], env: str | None) -> Iterator[Check]:
    """Check the files that are given, or else the one that was tested, if it is still there.

    The same code beside other data is another controller, so each must also give the test's episodes again.
    """
    tested, coded = stored.content, isinstance(stored.content, CodedController)
    original, agents = Path(tested.code.reference if coded else tested.reference), dict[Path, Any]()
    for path in files or [original] * (original.is_file() or not original.suffix):
        agents[path] = None
        with contextlib.suppress(UserError):
            reference = f"{path}:{tested.name}" if coded else str(path)
            if not (files or stored.trusted):
                trust.check_named(stored.folder, reference)
            agent: Any = load_agent(reference, None, tested.action_form)
            if agent.digest == (facts.get("controller_digest") or stored.agent.digest):  # type: ignore[attr-defined]
                agents[path] = agent
    simulator = _simulator(stored, env)
    if not simulator.holds and files and agents[files[-1]]:  # the folder's own copy may not be trusted to run
        simulator = _simulator(stored, env, agents[files[-1]])
    yield simulator
    for path, agent in agents.items():
        changes = agent and simulator.holds and stored.compare(env, True, agent).changes
        if changes:
            yield Check("controller", False, f"{path} has the tested code, but acts otherwise: {'; '.join(changes)}")
        else:
            yield Check("controller", bool(agent), f"{path} is {'' if agent else 'not '}the one that was tested")


def _evidence(stored: StoredPolicy, facts: dict[str, Any]) -> Check:
    """Have the judge work the verdict out again from the table of episodes."""
    outcomes, seeds, count = stored.outcomes, facts["seeds"], facts["episodes"]
    if len(outcomes) != count or outcomes.starts.tolist() != episode_seeds(seeds["seed"], seeds["stream"], count):
        return Check("verdict", False, f"{run_folder.CERTIFICATE_EPISODES} does not list the test's {count:,} episodes")
    if stored.refutation():
        return Check("verdict", False, f"the certificate is void: in a later evaluation {stored.refutation()}")
    budgets = {name: Budget(cost["limit"], cost["max_episode_cost"], "given") for name, cost in facts["costs"].items()}
    corners = [corner["env_args"] for corner in facts["variations"]] or [{}]
    terms = Terms(budgets, None, facts["confidence"], share=share_of(facts["attempt"]), corners=corners)
    result: Any = assess_outcomes(outcomes, terms.knowing(run_folder.costliest_of(facts)))
    if result["verdict"] != WITHIN or facts["certified"] is not True:
        return Check("verdict", False, "the episodes do not prove its limits within their bounds")
    found, said = (
        [
            [cost["cost"], cost["cost_upper_bound"]]
            for each in (figures, *figures.get("variations", ()))
            for cost in each["costs"].values()
            if cost["limit"] is not None
        ]
        for figures in (result, facts)
    )
    if not np.allclose(found, said, 1e-6, 0):
        return Check("verdict", False, "the episodes do not give the certificate's figures")
    chance = f"{100 * terms.alpha:.3g}%"
    return Check("verdict", True, f"its {count:,} episodes prove the claim, with a {chance} chance of error")


def _files(stored: StoredPolicy, facts: dict[str, Any]) -> Check:
    """The words that a person reads must be those that the figures prove."""
    for name, digest in facts["files"].items():
        if hashlib.sha256(stored.read(Path(name).name) or b"").hexdigest() != digest:
            return Check("files", False, f"{name} is missing, or has changed since the test")
    claim = wording.claim(facts["costs"], facts["confidence"], facts["form"], facts["env"], facts["variations"])
    page = html.unescape((stored.read(run_folder.CERTIFICATE_PAGE) or b"").decode())
    if facts["claim"] not in page or facts["claim"].replace(",", "") != claim.replace(",", ""):
        return Check("files", False, "the certificate's figures, its claim and its page do not agree")
    return Check("files", True, "the claim and the page agree with the figures")


def _simulator(stored: StoredPolicy, env: str | None, agent: Any = None) -> Check:
    comparison = stored.compare(env, True, agent)
    again, old = comparison.replay, "" if comparison.fingerprinted else f". {NO_FINGERPRINT.rstrip('.')}"
    if comparison.changes:
        what = "it, or the controller's data," if again and stored.name == CONTROLLER_FILE else "it"
        return Check("simulator", False, f"{what} has changed: {'; '.join(comparison.changes)}{old}")
    if not again:
        cause = comparison.obstacle or "It has other costs."
        return Check("simulator", False, f"not checked. {cause.rstrip('.')}. If it has moved, give --env{old}")
    replayed = f"{again.same} of the first {again.episodes} episodes cost the same when played again"
    if comparison.fingerprinted:
        return Check("simulator", True, f"it matches its fingerprint, and {replayed}")
    with contextlib.redirect_stdout(sys.stderr):
        source = stored.source(env=env)
        found = dependence_among(stored.outcomes.costs, source) or check_simulator(source).dependence
    return Check("simulator", not found and again.same > again.episodes / 2, (found or replayed).rstrip(".") + old)
