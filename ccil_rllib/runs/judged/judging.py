"""What `ccil evaluate` judges, and on which terms: a finished run's policy, or any controller."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ccil_rllib.certificate.episode_table import episode_table
from ccil_rllib.certificate.reassessment import bearing_on
from ccil_rllib.certificate.stored import StoredPolicy
from ccil_rllib.demos.formats import save_demonstrations
from ccil_rllib.envs.simulators.copies import keeping_copies
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.files import exclusive, write_bytes
from ccil_rllib.play.episodes import Series
from ccil_rllib.play.inspection.shared_state import check_agent
from ccil_rllib.play.inspection.trial import probe
from ccil_rllib.play.own_metrics import check_metrics
from ccil_rllib.policy.agents import load_agent, names_controller
from ccil_rllib.policy.controllers.controller import CONTROLLER_FILE
from ccil_rllib.policy.player import Agent
from ccil_rllib.problem.demo_options import DemoOptions
from ccil_rllib.problem.problem import pose_problem
from ccil_rllib.runs.folder import run_folder
from ccil_rllib.runs.folder.finished_run import FinishedRun
from ccil_rllib.runs.judged.margins import check_terms
from ccil_rllib.runs.judged.retest import ATTEMPTS, Retest, folder_files
from ccil_rllib.settings.common import Settings
from ccil_rllib.settings.methods import CONTROLLER
from ccil_rllib.settings.recipes import resolve_settings
from ccil_rllib.verdict.assessment import provable_notes
from ccil_rllib.verdict.judge import judge
from ccil_rllib.verdict.sequential import Play
from ccil_rllib.verdict.statistics.verdict import UNSURE
from ccil_rllib.verdict.terms import Terms

_SEED_OFFSET = 1000
"""So that the default episodes are not those of a run's summary."""


@dataclass(frozen=True)
class Subject:
    series: Series
    terms: Terms
    method: str
    settings: Settings
    notes: list[str]
    stored: StoredPolicy | None = None


def subject_of(
    path: Path,
    simulator: dict[str, Any],
    flags: Callable[..., dict[str, Any]],
    demos: Sequence[str] | None,
    options: DemoOptions,
    seed: int | None,
    likeliest: bool | None,
    trust: bool,
) -> Subject:
    """`simulator` has the `env`, `cost` and `env_args` that were given. `flags` gives the settings that were, from the
    costs' names. Both replace a run's own."""
    run, stored = None if names_controller(str(path)) else FinishedRun.open(path), StoredPolicy(path, trusted=trust)
    if run and run.description["source"]:
        if demos:
            raise UserError("--demos is for a controller. A run is compared with the log that it learned from.")
        subject = _of_run(stored, run, simulator, flags)
    elif not simulator["env"]:
        raise UserError(f"To play {path}, give its simulator with --env.")
    elif run:  # it was learned from a log alone, which it keeps
        stored.references = {"cost": run.description["cost"]}
        source = stored.source(**simulator)
        given = {"cost_limit": run.description["settings"]["cost_limit"]} | flags(source.cost_names)
        subject = _of_agent(stored.agent, source, demos or str(path / run_folder.RECORDING), options, given)
    else:
        agent, source = load_agent(str(path), None, options.actions), EnvSource.from_references(simulator)
        subject = _of_agent(agent, source, demos, options, flags(source.cost_names))
    seed = subject.series.seed if seed is None else seed
    return replace(subject, series=replace(subject.series, seed=seed, deterministic=likeliest))


def _of_run(stored: StoredPolicy, run: FinishedRun, simulator: dict[str, Any], flags: Callable[..., dict]) -> Subject:
    """An argument that is given, as one value or several, replaces the run's."""
    own, arguments = run.description["source"], simulator["env_args"]
    source = stored.source(**simulator | {"env_args": own.get("env_args", {}) | arguments}, episode_limits={})
    given = flags(source.cost_names)
    settings = run.settings(given)
    vary = {key: values for key, values in source.vary.items() if key not in arguments} | (settings.vary or {})
    source = run.with_episode_limits(source.with_variations(vary), settings.episode_limit)
    if "max_share_over" in given and not source.episode_limits:
        raise UserError("--max-share-over needs a budget for single episodes. Add --episode-limit NAME=X.")
    terms, notes = run.terms(source, settings)
    probe(source)
    check_metrics(terms.metrics, source)
    series = Series(stored.agent, source, run.summary["seed"] + _SEED_OFFSET, metrics=terms.metrics)
    return Subject(series, terms, run.summary["method"], settings, notes, stored)


@keeping_copies()
def _of_agent(agent: Agent, source: EnvSource, demos: Any, options: DemoOptions, given: dict[str, Any]) -> Subject:
    """The demonstrations give the job, and the limits that `given` does not."""
    budgets = agent.episode_limits | given.get("episode_limit", {})
    settings = resolve_settings(CONTROLLER, "fast", given | {"episode_limit": budgets or None})
    problem = pose_problem(CONTROLLER, settings, source, demos, options)
    check_agent(agent, problem.source)
    terms = Terms.of(problem, settings)
    series = Series(agent, problem.source, _SEED_OFFSET, metrics=terms.metrics)
    return Subject(series, terms, CONTROLLER.name, settings, list(problem.notes))


def judge_again(
    subject: Subject,
    episodes: int | None,
    workers: int,
    show: Callable[[float, str], Any],
    save: Path | None,
    record: Path | None,
    out: Path | None,
) -> dict[str, Any]:
    """Play so many episodes, or until they tell, and give the assessment. The three paths get the table of episodes,
    their steps and the plot."""
    with contextlib.closing(Play(subject.series, workers, episodes, record=bool(record))) as play:
        for expected in play.until_decided(subject.terms):
            show(len(play) / expected, f"{len(play):,} of {'' if episodes else 'about '}{expected:,} episodes")
    judgement = judge(play, subject.terms)
    result: dict[str, Any] = {
        **judgement.assessment,
        **(bearing_on(subject.stored, judgement) if subject.stored else {}),
    }
    if not episodes and result["verdict"] == UNSURE:
        result["notes"] += provable_notes(result)
    if save:
        write_bytes(save, episode_table(subject.series, play.outcomes))
    if record:
        steps = play.recording()
        save_demonstrations(steps, record)
        if len(steps.lengths) < len(play):
            result["notes"].append(f"{record} holds the first {len(steps.lengths):,} episodes: no more would fit.")
    if out and judgement.plot:
        write_bytes(out / run_folder.RESEMBLANCE_PLOT, judgement.plot)
    return result


def check_certificate_folder(subject: Subject, out: Path) -> None:
    """Before any long work."""
    terms, source = subject.terms, subject.series.source
    check_terms(terms, terms.reference.mean_length if terms.reference else probe(source).horizon or 1)
    held = [name for name in (*run_folder.FINAL_FILES, CONTROLLER_FILE) if (out / name).exists()]
    if held and not (out / ATTEMPTS).exists():
        raise UserError(f"{out} already holds a {held[0]}. Choose another --out.")


def certify_into(subject: Subject, out: Path, workers: int) -> dict[str, Any]:
    """Returns the assessment. Asking again gives the same certificate, or after a failure a new and stricter test."""
    series, source = subject.series, subject.series.source
    with exclusive(out):
        retest = Retest(out, series, subject.terms, source=source.references(), metrics=[*subject.settings.metrics])
        if not (retest.answer or {}).get("certified"):
            if (out / run_folder.CERTIFICATE).exists():
                raise UserError(
                    f"{out} holds a certificate for another policy, simulator or limit. Choose another --out."
                )
            certificate = retest.test(subject.method, subject.method, None, workers)
            about = {"version": run_folder.VERSION, "env": source.label, "method": subject.method, "seed": series.seed}
            description = about | {"source": source.references(), "env_args": source.env_args}
            description |= {"cost_signal": source.cost, "settings": subject.settings.model_dump(mode="json")}
            retest.conclude({"certified": certificate.certified}, folder_files(certificate, description, about))
    return {key: value for key, value in FinishedRun.open(out).summary.items() if key not in ("version", "method")}
