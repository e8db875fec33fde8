"""Choosing the best of several finished runs, and certifying it on episodes that played no part in the choice."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ccil_rllib.certificate.certificate import Certificate
from ccil_rllib.envs.simulators.exits import exits_refused
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.files import exclusive
from ccil_rllib.play.episodes import Series
from ccil_rllib.policy.policy import load_policy
from ccil_rllib.runs.folder.finished_run import FinishedRun
from ccil_rllib.runs.folder.simulator import refuse_changes, simulator_changes, stored_fingerprint
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.runs.judged.margins import check_certifiable
from ccil_rllib.runs.judged.retest import Retest, folder_files
from ccil_rllib.runs.judged.selection import choose
from ccil_rllib.runs.run_spec import RunSpec
from ccil_rllib.verdict.requirements import parse_terms


def check_certifiable_later(spec: RunSpec) -> None:
    check_certifiable(spec.problem, spec.settings.confidence)


def _likely(run: FinishedRun) -> bool:
    """Whether a test would probably prove its limits."""
    limited = [cost for cost in run.summary["costs"].values() if cost["limit"] is not None]
    return all(max(cost["cost"], cost.get("provable_limit") or cost["cost"]) <= cost["limit"] for cost in limited)


def _limits(run: FinishedRun) -> dict[str, float | None]:
    return {name: cost["limit"] for name, cost in run.summary["costs"].items()}


def certify_best(folders: Sequence[Path], out: Path, source: EnvSource, workers: int = 0) -> dict[str, Any]:
    """`out` gets the chosen policy and, if it passes, its certificate. Returns `certified`, `run`, `claim` and `notes`.

    Asking again about the same policy gives the same answer. Each new choice has a smaller share of the chance of
    error, so that all of them together keep the confidence.
    """
    runs = {path: FinishedRun.open(path) for path in folders}
    runs = {p: run for p, run in runs.items() if run.reference and any(x is not None for x in _limits(run).values())}
    if not runs:
        raise UserError(f"No finished run of {source.label} has demonstrations and a limit, so none can be certified.")
    tightest = min(map(_limits, runs.values()), key=lambda limits: [x for x in limits.values() if x is not None])
    paths = [path for path in runs if _limits(runs[path]) == tightest]
    requirements = parse_terms(runs[paths[0]].settings({}))[1]
    chosen = paths[choose([runs[p].summary for p in paths], [_likely(runs[p]) for p in paths], requirements)]
    with exclusive(out), exits_refused():
        return _certify(chosen, runs, out, source, workers)


def _certify(chosen: Path, runs: dict[Path, FinishedRun], out: Path, source: EnvSource, workers: int) -> dict[str, Any]:
    run = runs[chosen]
    settings = run.description["settings"]
    source = run.with_episode_limits(source.with_episode_limits({}), None).with_variations(settings["vary"])
    terms = run.terms(source, run.settings({}))[0]
    for other in runs.values():
        terms = terms.knowing(other.costliest)
    fingerprint = stored_fingerprint(Folder.at(chosen))
    if fingerprint:
        refuse_changes(simulator_changes(fingerprint, source), source)
    likeliest = settings["certify_form"] and settings["certify_form"] == "deterministic"
    series = Series(load_policy(chosen), source, run.summary["seed"], deterministic=likeliest, metrics=terms.metrics)
    retest = Retest(out, series, terms)
    if retest.answer:
        return retest.answer
    earlier = [each for each in retest.attempts if each.get("answer", {}).get("certified")]
    certificate = retest.test(chosen.name, run.summary["method"], fingerprint, workers)
    answer, files = _answer(certificate, chosen, len(runs)), folder_files(certificate, run.description, run.summary)
    if (
        retest.stands
        and earlier
        and earlier[-1]["asked"] == retest.asked
        and not (answer["certified"] or certificate.void)
    ):
        note = f"{chosen.name} did not pass, so the policy that was certified before is kept."
        answer, files = earlier[-1]["answer"] | {"notes": [note]}, {}
    retest.conclude(answer, files)
    return answer


def _answer(certificate: Certificate, chosen: Path, count: int) -> dict[str, Any]:
    notes = certificate.facts["flags"] if certificate.certified else certificate.assessment["notes"]
    notes = [*notes, *certificate.assessment["failures"]]
    facts = {key: certificate.facts[key] for key in ("certified", "claim")}
    return {**facts, "run": chosen.name, "chosen_from": count, "notes": notes}
