"""Choosing the best of several finished runs, and certifying it on episodes that played no part in the choice."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ccil_rllib.certificates.certificate import Certificate
from ccil_rllib.certificates.proof import prove
from ccil_rllib.certificates.stored import StoredPolicy
from ccil_rllib.envs.inspection.fingerprint import Fingerprint
from ccil_rllib.envs.simulators.exits import exits_refused
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.evaluation.metrics import excess
from ccil_rllib.evaluation.playing.episodes import Series
from ccil_rllib.files import exclusive, to_json
from ccil_rllib.records import replacement, run_folder
from ccil_rllib.records.finished_run import FinishedRun
from ccil_rllib.records.simulator import refuse_changes, simulator_changes, stored_fingerprint
from ccil_rllib.records.storage import Folder
from ccil_rllib.statistics.planning import share_of
from ccil_rllib.training.margins import check_certifiable
from ccil_rllib.training.run_spec import RunSpec

ATTEMPTS = "attempts.json"
_FIRST_STREAM = 1_000_000
"""No run's own tests reach it."""


def check_certifiable_later(spec: RunSpec) -> None:
    check_certifiable(spec.problem, spec.settings.confidence)


def _standing(run: FinishedRun) -> tuple:
    """Likely to pass, and then most like the expert; failing that, nearest to passing. The reward plays no part."""
    limited = [cost for cost in run.summary["costs"].values() if cost["limit"] is not None]
    likely = all(cost.get("provable_limit") is None or cost["provable_limit"] <= cost["limit"] for cost in limited)
    worst = max(excess(cost["cost"], cost["limit"]) for cost in limited)
    return (True, run.summary["resemblance"]) if likely and worst <= 0 else (False, -worst)


def _limits(run: FinishedRun) -> dict[str, float | None]:
    return {name: cost["limit"] for name, cost in run.summary.get("costs", {}).items()}


def certify_best(folders: Sequence[Path], out: Path, source: EnvSource, workers: int = 0) -> dict[str, Any]:
    """`out` gets the chosen policy and, if it passes, its certificate. Returns `certified`, `run`, `claim` and `notes`.

    Asking again about the same policy gives the same answer. Each new choice has a smaller share of the chance of
    error, so that all of them together keep the confidence.
    """
    runs = {path: FinishedRun.open(path) for path in folders}
    runs = {p: run for p, run in runs.items() if run.yardstick and any(x is not None for x in _limits(run).values())}
    if not runs:
        raise UserError(f"No finished run of {source.label} has demonstrations and a limit, so none can be certified.")
    tightest = min(map(_limits, runs.values()), key=lambda limits: [x for x in limits.values() if x is not None])
    chosen = max((path for path in runs if _limits(runs[path]) == tightest), key=lambda path: _standing(runs[path]))
    with exclusive(out), exits_refused():
        return _certify(chosen, runs, out, source, workers)


def _certify(chosen: Path, runs: dict[Path, FinishedRun], out: Path, source: EnvSource, workers: int) -> dict[str, Any]:
    run, policy, folder = runs[chosen], StoredPolicy(chosen).policy, Folder.at(out)
    source = run.with_episode_limits(source.with_episode_limits({}), None)
    terms, form = run.terms(source, None, None, None, None)[0], run.setting("certify_form")
    for costliest in (*(other.costliest for other in runs.values()), run_folder.read_refutation(folder)):
        terms = terms.knowing(costliest)
    if fingerprint := stored_fingerprint(Folder.at(chosen)):
        refuse_changes(simulator_changes(fingerprint, source), source)
    replacement.complete(folder)
    attempts = (StoredPolicy(out).parsed(ATTEMPTS) or {}).get("attempts", [])
    bounds = {name: None if budget.origin == "assumed" else budget.bound for name, budget in terms.budgets.items()}
    asked = {"limits": terms.limits, "bounds": bounds, "confidence": terms.confidence, "form": form}
    digest, standing = hashlib.sha256(policy.to_bytes()).hexdigest(), StoredPolicy(out)
    stands = not terms.refuted and not standing.compare(source).changes if standing.certificate else False
    last = attempts[-1] if attempts else {}
    answered = last.get("answer") and (last["asked"], last["policy"]) == (asked, digest)
    if answered and (stands or not last["answer"]["certified"]):
        return last["answer"]
    attempts.append({"run": chosen.name, "policy": digest, "asked": asked})
    folder.write(ATTEMPTS, _attempts_file(attempts))  # first, so that a test that is cut off has spent its share too
    seed, stream = run.summary["seed"], _FIRST_STREAM + len(attempts)
    series = Series(policy, source, seed, "evaluation", form == "deterministic", stream, fresh=True)
    fingerprint, terms = fingerprint or Fingerprint.take(source), replace(terms, share=share_of(len(attempts)))
    certificate = prove(series, terms, fingerprint, run.summary["method"], len(attempts), workers)
    answer = _answer(certificate, chosen, len(runs))
    files = certificate.files | _run_files(run, certificate)
    earlier = [each for each in attempts[:-1] if each.get("answer", {}).get("certified")]
    if stands and earlier and earlier[-1]["asked"] == asked and not (answer["certified"] or certificate.void):
        note = f"{chosen.name} did not pass, so the policy that was certified before is kept."
        answer, files = earlier[-1]["answer"] | {"notes": [note]}, {}
    attempts[-1]["answer"] = answer
    replacement.replace_files(folder, {**files, ATTEMPTS: _attempts_file(attempts)})
    return answer


def _answer(certificate: Certificate, chosen: Path, count: int) -> dict[str, Any]:
    notes = certificate.facts["flags"] if certificate.certified else certificate.assessment["notes"]
    facts = {key: certificate.facts[key] for key in ("certified", "claim")}
    return {**facts, "run": chosen.name, "chosen_from": count, "notes": notes}


def _run_files(run: FinishedRun, certificate: Certificate) -> dict[str, bytes]:
    """With these, `ccil evaluate` takes the folder."""
    assert run.yardstick
    return {
        run_folder.YARDSTICK: run.yardstick.to_bytes(),
        run_folder.SUMMARY: to_json(run.summary | certificate.assessment).encode(),
        run_folder.DESCRIPTION: to_json(run.description).encode(),
    }


def _attempts_file(attempts: list[dict[str, Any]]) -> bytes:
    return to_json({"version": run_folder.VERSION, "attempts": attempts}).encode()
