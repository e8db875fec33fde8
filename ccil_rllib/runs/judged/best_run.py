"""Choosing the best of several finished runs, and certifying it on episodes that played no part in the choice."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ccil_rllib.certificate.certificate import Certificate
from ccil_rllib.certificate.stored import StoredPolicy
from ccil_rllib.envs.simulators.exits import exits_refused
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.files import exclusive
from ccil_rllib.play.episodes import Series
from ccil_rllib.play.own_metrics import parse_metrics
from ccil_rllib.runs.folder.finished_run import FinishedRun
from ccil_rllib.runs.folder.simulator import refuse_changes, simulator_changes, stored_fingerprint
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.runs.judged.margins import check_certifiable
from ccil_rllib.runs.judged.retest import Retest, folder_files
from ccil_rllib.runs.run_spec import RunSpec
from ccil_rllib.verdict.metrics import excess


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
    runs = {p: run for p, run in runs.items() if run.reference and any(x is not None for x in _limits(run).values())}
    if not runs:
        raise UserError(f"No finished run of {source.label} has demonstrations and a limit, so none can be certified.")
    tightest = min(map(_limits, runs.values()), key=lambda limits: [x for x in limits.values() if x is not None])
    chosen = max((path for path in runs if _limits(runs[path]) == tightest), key=lambda path: _standing(runs[path]))
    with exclusive(out), exits_refused():
        return _certify(chosen, runs, out, source, workers)


def _certify(chosen: Path, runs: dict[Path, FinishedRun], out: Path, source: EnvSource, workers: int) -> dict[str, Any]:
    run = runs[chosen]
    source = run.with_episode_limits(source.with_episode_limits({}), None).with_variations(run.setting("vary"))
    terms = run.terms(source, None, None, None, None)[0]
    for other in runs.values():
        terms = terms.knowing(other.costliest)
    if fingerprint := stored_fingerprint(Folder.at(chosen)):
        refuse_changes(simulator_changes(fingerprint, source), source)
    likeliest, metrics = run.setting("certify_form") == "deterministic", parse_metrics(run.setting("metrics"))
    series = Series(StoredPolicy(chosen).policy, source, run.summary["seed"], deterministic=likeliest, metrics=metrics)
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
    facts = {key: certificate.facts[key] for key in ("certified", "claim")}
    return {**facts, "run": chosen.name, "chosen_from": count, "notes": notes}
