"""The one function that takes a run to its result, for `ccil train`, a sweep's trial and Python."""

import contextlib
from collections.abc import Callable, Generator
from typing import Any

from ccil_rllib.files import to_json
from ccil_rllib.play.inspection.fingerprint import Fingerprint
from ccil_rllib.policy.player import Agent
from ccil_rllib.policy.policy import POLICY_FILE, Policy
from ccil_rllib.problem.log_only import is_absent
from ccil_rllib.runs.baseline_run import BaselineSpec
from ccil_rllib.runs.folder import replacement, run_folder
from ccil_rllib.runs.folder.simulator import fingerprint_file, refuse_changes, simulator_changes, stored_fingerprint
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.runs.judged.final_result import Result, played_result
from ccil_rllib.runs.log_run import cloned_result
from ccil_rllib.runs.processor import processor
from ccil_rllib.runs.run_spec import RunSpec
from ccil_rllib.runs.training import Training
from ccil_rllib.verdict.terms import Terms
from ccil_rllib.verdict.validation import CLONE

_IN_THE_SUMMARY = "version", "package_version", "env", "method", "seed", "recipe", "demonstrations"
_OF_METRICS = "metric_", "expert_metric_"
_CLONE_KEPT = (
    "The clone was kept: this is the policy that --method bc gives on the log. No trained policy was shown to be "
    "better, by its resemblance and its cost."
)


def carry_out(
    spec: RunSpec,
    folder: Folder,
    on_worker: Callable[[Any], Any] | None = None,
    say: Callable[[str], Any] | None = None,
) -> Generator[dict[str, float], None, None]:
    """Do what is left of the run, and yield its figures after each iteration. It ends with the summary written.

    An earlier result stands until the new one replaces it, all at once. `on_worker` is called on each rollout worker
    before each iteration, since any may have been started again. `say` is told how long training should take.
    """
    replacement.complete(folder)
    description = spec.describe()
    if run_folder.is_finished(folder, description):
        return
    stored, before = run_folder.read_description(folder), run_folder.read_json(folder, run_folder.SUMMARY)

    if is_absent(spec.problem.source):
        figures, files = cloned_result(spec)
        summary = _summary(description, figures, spec.version_label)
    elif isinstance(spec, BaselineSpec):
        figures, files = _played(spec, folder, spec.agent)
        summary = _summary(description, {"env_steps": 0, "train_seconds": 0.0, **figures}, description["code"])
    elif before and stored and not run_folder.needs_training(stored, description):
        summary, files = _judged_again(spec, folder, before)
        description = run_folder.on_new_terms(stored, description)
    else:
        with contextlib.closing(Training(spec, folder, *_known(spec, folder))) as training:
            if not before:
                folder.write(run_folder.DESCRIPTION, to_json(description).encode())
            forecast = say and not training.done and getattr(training.algorithm, "forecast", lambda: None)()
            if say and forecast:
                say(forecast)
            while not training.done:
                if on_worker and spec.workers:
                    training.algorithm.env_runner_group.foreach_env_runner(on_worker, local_env_runner=False)
                yield training.advance()
            figures, files = training.result()
        summary = _summary(description, figures, spec.version_label)
        summary["notes"] = [*summary["notes"], *_notes(spec, summary)]
        if "steps" not in spec.overrides:
            description["ended_at"] = summary["env_steps"]

    files[run_folder.SUMMARY] = to_json(summary).encode()
    files[run_folder.DESCRIPTION] = to_json(description).encode()
    replacement.replace_files(folder, files)


def _known(spec: RunSpec, folder: Folder) -> tuple[Fingerprint, dict[str, float]]:
    """How the simulator behaved when the run began, and the most that an episode has cost. A simulator that has changed
    since is refused."""
    summary = run_folder.read_json(folder, run_folder.SUMMARY) or {}
    started = summary or folder.has(run_folder.CHECKPOINT)
    source = spec.problem.source
    fingerprint = stored_fingerprint(folder) if started else None
    if fingerprint:
        refuse_changes(simulator_changes(fingerprint, source), source)
    else:
        fingerprint = Fingerprint.take(source)
        folder.write(run_folder.FINGERPRINT, fingerprint_file(fingerprint))
    seen = fingerprint.costliest, run_folder.costliest_of(summary), run_folder.read_refutation(folder)
    return fingerprint, run_folder.highest(*seen)


def _played(spec: RunSpec, folder: Folder, agent: Agent) -> Result:
    _, costliest = _known(spec, folder)
    terms = Terms.of(spec.problem, spec.settings.confidence).knowing(costliest)
    return played_result(agent, spec.problem.source, terms, spec.settings, spec.seed)


def _judged_again(spec: RunSpec, folder: Folder, before: dict[str, Any]) -> Result:
    """A finished run's policy on new terms. A certificate's test stands, and only gains the metrics."""
    policy = Policy.from_bytes(folder.read(POLICY_FILE) or b"", f"{folder}/{POLICY_FILE}")
    figures, files = _played(spec, folder, policy)
    kept = {key: value for key, value in before.items() if not key.startswith(_OF_METRICS)}
    if spec.settings.certify:
        return kept | {key: value for key, value in figures.items() if key.startswith(_OF_METRICS)}, {}
    return kept | figures | {"notes": [*figures["notes"], *_notes(spec, before)]}, files


def _summary(description: dict[str, Any], figures: dict[str, Any], recipe_version: str) -> dict[str, Any]:
    about = {key: description[key] for key in _IN_THE_SUMMARY}
    return about | {"recipe_version": recipe_version, "processor": processor()} | figures


def _notes(spec: RunSpec, summary: dict[str, Any]) -> list[str]:
    """What is to be said of how the policy came about."""
    notes = [_CLONE_KEPT] if summary.get("policy_origin") == CLONE else []
    migrated = spec.migration_note and summary.get("recipe_version") == spec.version_label
    return [*notes, str(spec.migration_note)] if migrated else notes
