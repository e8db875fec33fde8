"""What `ccil evaluate` judges, and on which terms: a finished run's policy, or any controller."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ccil_rllib.certificate.stored import StoredPolicy
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.files import exclusive
from ccil_rllib.play.episodes import Series
from ccil_rllib.play.own_metrics import check_metrics, parse_metrics
from ccil_rllib.policy.controllers.controller import CONTROLLER_FILE
from ccil_rllib.policy.controllers.shared_state import check_agent
from ccil_rllib.policy.player import Agent
from ccil_rllib.problem.demo_options import DemoOptions
from ccil_rllib.problem.problem import pose_problem
from ccil_rllib.runs.folder import run_folder
from ccil_rllib.runs.folder.finished_run import FinishedRun
from ccil_rllib.runs.judged.margins import check_terms
from ccil_rllib.runs.judged.retest import ATTEMPTS, Retest, folder_files
from ccil_rllib.settings.methods import CONTROLLER
from ccil_rllib.settings.recipes import resolve_settings
from ccil_rllib.verdict.terms import Terms

_SEED_OFFSET = 1000
"""So that the default episodes are not those of a run's summary."""


@dataclass(frozen=True)
class Subject:
    series: Series
    terms: Terms
    method: str
    settings: dict[str, Any]
    """Those that a later evaluation of its certificate's folder needs."""
    notes: list[str] = field(default_factory=list)
    stored: StoredPolicy | None = None


def of_run(
    folder: Path, run: FinishedRun, source: EnvSource, given: dict[str, Any], seed: int | None, likeliest: bool | None
) -> Subject:
    """`given` has the settings that replace the run's own."""
    resolve_settings(CONTROLLER, "fast", {"vary": given.get("vary")})  # its values must be fit to store
    stored, source = StoredPolicy(folder), run.with_episode_limits(source, given.get("episode_limit"))
    asked = (given.get(key) for key in ("cost_limit", "max_episode_cost", "max_share_over", "confidence"))
    terms, notes = run.terms(source, *asked)
    source.probe()
    settings = {key: given.get(key, run.setting(key)) for key in ("metrics", "max_share_over", "confidence")}
    check_metrics(metrics := parse_metrics(settings["metrics"]), source)
    likeliest = (stored.certificate or run.summary).get("form") == "deterministic" if likeliest is None else likeliest
    seed = run.summary["seed"] + _SEED_OFFSET if seed is None else seed
    series = Series(stored.agent, source, seed, "evaluation", likeliest, metrics=metrics)
    return Subject(series, terms, run.summary["method"], settings, notes, stored)


def of_controller(
    agent: Agent,
    source: EnvSource,
    demos: Sequence[str] | None,
    options: DemoOptions,
    given: dict[str, Any],
    seed: int | None,
    likeliest: bool | None,
) -> Subject:
    """The demonstrations give the limits that `given` does not, and what resemblance is measured against."""
    budgets = agent.episode_limits | given.get("episode_limit", {})
    settings = resolve_settings(CONTROLLER, "fast", given | {"episode_limit": budgets or None})
    problem = pose_problem(CONTROLLER, settings, source, demos, options)
    check_agent(agent, problem.source)
    seed, metrics = _SEED_OFFSET if seed is None else seed, parse_metrics(settings.metrics)
    series = Series(agent, problem.source, seed, "evaluation", bool(likeliest), metrics=metrics)
    terms = Terms.of(problem, settings.confidence)
    return Subject(series, terms, CONTROLLER.name, settings.model_dump(mode="json"), list(problem.notes))


def check_certificate_folder(subject: Subject, out: Path) -> None:
    """Before any long work."""
    terms, source = subject.terms, subject.series.source
    check_terms(terms, terms.reference.mean_length if terms.reference else source.probe().horizon or 1)
    held = [name for name in (*run_folder.FINAL_FILES, CONTROLLER_FILE) if (out / name).exists()]
    if held and not (out / ATTEMPTS).exists():
        raise UserError(f"{out} already holds a {held[0]}. Choose another --out.")


def certify_into(subject: Subject, out: Path, workers: int) -> dict[str, Any]:
    """Returns the assessment. Asking again gives the same certificate, or after a failure a new and stricter test."""
    series, source = subject.series, subject.series.source
    with exclusive(out):
        retest = Retest(out, series, subject.terms, source=source.references(), metrics=[*subject.settings["metrics"]])
        if not (retest.answer or {}).get("certified"):
            if (out / run_folder.CERTIFICATE).exists():
                raise UserError(
                    f"{out} holds a certificate for another policy, simulator or limit. Choose another --out."
                )
            certificate = retest.test(subject.method, subject.method, None, workers)
            about = {"version": run_folder.VERSION, "env": source.label, "method": subject.method, "seed": series.seed}
            description = about | {"source": source.references(), "env_args": source.env_args}
            description |= {"cost_signal": source.cost, "settings": subject.settings}
            retest.conclude({"certified": certificate.certified}, folder_files(certificate, description, about))
    return {key: value for key, value in run_folder.read_summary(out).items() if key not in ("version", "method")}
