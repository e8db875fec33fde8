"""The one function that takes a run to its result, for `ccil train`, a sweep's trial and Python."""

import contextlib
from collections.abc import Callable, Generator
from dataclasses import replace
from pathlib import Path
from typing import Any

from ccil_rllib.certificate.trust import note_own
from ccil_rllib.files import to_json
from ccil_rllib.migrations.recipes import behaviour_of
from ccil_rllib.migrations.verdicts import upgraded_summary
from ccil_rllib.play.inspection.fingerprint import Fingerprint
from ccil_rllib.policy.player import Agent
from ccil_rllib.policy.policy import POLICY_FILE, Policy
from ccil_rllib.problem.log_only import is_absent
from ccil_rllib.runs.baseline_run import BaselineSpec
from ccil_rllib.runs.folder import replacement, run_folder
from ccil_rllib.runs.folder.simulator import fingerprint_file, refuse_changes, simulator_changes, stored_fingerprint
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.runs.forecast import forecast
from ccil_rllib.runs.judged.final_result import Result, played_result
from ccil_rllib.runs.log_run import cloned_result
from ccil_rllib.runs.processor import processor
from ccil_rllib.runs.run_spec import RunSpec
from ccil_rllib.runs.training import Training
from ccil_rllib.verdict.terms import Terms
from ccil_rllib.verdict.validation import CLONE

_IN_THE_SUMMARY = "version", "package_version", "env", "method", "seed", "recipe", "demonstrations"
_OF_METRICS = "metric_", "expert_metric_"
_CLONE_KEPT = "The clone was kept: no trained policy was shown to be better, by its job and its cost."
_CLONE_ENOUGH = "The clone does the job within the limit, so training stopped there."
Hook = Callable[[Any], Any] | None


def carry_out(
    spec: RunSpec, folder: Folder, on_worker: Hook = None, on_fingerprint: Hook = None, say: Hook = None
) -> Generator[dict[str, float], None, None]:
    """Do what is left of the run, and yield its figures after each iteration. It ends with the summary written.

    An earlier result stands until the new one replaces it, all at once. `on_worker` is called on each rollout worker
    before each iteration, since any may have been started again. `on_fingerprint` may refuse the simulator. `say` is
    told how long training should take.
    """
    replacement.complete(folder)
    if not folder.is_remote:
        note_own(Path(str(folder)), spec.problem.source)
    description = spec.describe()
    if run_folder.is_finished(folder, description):
        return
    if is_absent(spec.problem.source):
        return _store(folder, description, cloned_result(spec), spec.version_label)

    stored, before = run_folder.read_description(folder), run_folder.read_json(folder, run_folder.SUMMARY) or {}
    fingerprint = _fingerprint(spec, folder, started=bool(before) or folder.has(run_folder.CHECKPOINT))
    if on_fingerprint:
        on_fingerprint(fingerprint)
    seen = fingerprint.costliest, run_folder.costliest_of(before), run_folder.read_refutation(folder)
    costliest = run_folder.highest(*seen)
    if isinstance(spec, BaselineSpec):
        return _store(folder, description, _played(spec, spec.agent, costliest), description["code"])
    if before and stored and not run_folder.needs_training(stored, description):
        result = _judged_again(spec, folder, before, costliest)
        return _store(folder, run_folder.on_new_terms(stored, description), result, behaviour_of(stored))

    with contextlib.closing(Training(spec, folder, fingerprint, costliest)) as training:
        if not before:
            folder.write(run_folder.DESCRIPTION, to_json(description).encode())
        if say and spec.method.adversarial and spec.recipe == "fast" and not training.done:
            say(forecast(training.algorithm))
        while not training.done:
            if on_worker and spec.workers:
                training.algorithm.env_runner_group.foreach_env_runner(on_worker, local_env_runner=False)
            yield training.advance()
        figures, files = training.result()
    figures["notes"] = [*figures["notes"], *_notes(spec, figures, migrated=True)]
    if "steps" not in spec.overrides:
        description["ended_at"] = figures["env_steps"]
    _store(folder, description, (figures, files), spec.version_label)


def _fingerprint(spec: RunSpec, folder: Folder, started: bool) -> Fingerprint:
    """How the simulator behaved when the run began. One that has changed since is refused."""
    source = spec.problem.source
    fingerprint = stored_fingerprint(folder) if started else None
    if fingerprint:
        refuse_changes(simulator_changes(fingerprint, source), source)
    else:
        fingerprint = Fingerprint.take(source)
        folder.write(run_folder.FINGERPRINT, fingerprint_file(fingerprint))
    return fingerprint


def _played(spec: RunSpec, agent: Agent, costliest: dict[str, float]) -> Result:
    terms = Terms.of(spec.problem, spec.settings).knowing(costliest)
    return played_result(agent, spec.problem.source, terms, spec.settings, spec.seed)


def _judged_again(spec: RunSpec, folder: Folder, before: dict[str, Any], costliest: dict[str, float]) -> Result:
    """A finished run's policy on new terms. A certificate's test stands, and only gains the metrics."""
    policy = Policy.from_bytes(folder.read(POLICY_FILE) or b"", f"{folder}/{POLICY_FILE}")
    before = upgraded_summary(before, spec.problem.source.cost_names[0])
    figures, files = _played(spec, replace(policy, deterministic=before["form"] == "deterministic"), costliest)
    kept = {key: value for key, value in before.items() if not key.startswith(_OF_METRICS)}
    if spec.settings.certify:
        return kept | {key: value for key, value in figures.items() if key.startswith(_OF_METRICS)}, {}
    notes = _notes(spec, before, migrated=before.get("recipe_version") == spec.version_label)
    return kept | figures | {"notes": [*figures["notes"], *notes]}, files


def _notes(spec: RunSpec, figures: dict[str, Any], migrated: bool) -> list[str]:
    """What is to be said of how the policy came about."""
    notes = []
    if figures.get("policy_origin") == CLONE:
        notes.append(_CLONE_ENOUGH if figures.get("stopped_at_clone") and figures["passed"] else _CLONE_KEPT)
    return [*notes, spec.migration_note] if migrated and spec.migration_note else notes


def _store(folder: Folder, description: dict[str, Any], result: Result, recipe_version: str) -> None:
    figures, files = result
    summary = {key: description.get(key) for key in _IN_THE_SUMMARY} | {"recipe_version": recipe_version}
    summary |= {"env_steps": 0, "train_seconds": 0.0, "processor": processor(), **figures}
    texts = {run_folder.SUMMARY: to_json(summary), run_folder.DESCRIPTION: to_json(description)}
    replacement.replace_files(folder, {**files, **{name: text.encode() for name, text in texts.items()}})
