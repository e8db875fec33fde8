"""Running a sweep's unfinished runs as one Tune experiment.

Tune's own record of it is thrown away: `Tuner.restore` ignores a changed grid, so the ledger decides what to run.
"""

import os
import shutil
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import ray
from ray import tune
from ray.exceptions import RayTaskError

from ccil_rllib.runs.stalls import stall_seconds
from ccil_rllib.sweeps.folder.sweep_folder import LOG
from ccil_rllib.sweeps.trial_health import StallWatch, last_ending
from ccil_rllib.sweeps.tune_trial import Trial

if TYPE_CHECKING:
    from ccil_rllib.sweeps.sweep import Sweep

_RESTARTS = 5
_WAITING = "The sweep"


def _cause(trial: Any) -> str:
    error = trial.get_error()
    if not isinstance(error, RayTaskError) and (ending := last_ending(trial.config["run"])):
        return f"died with {ending}"
    lines = [line for line in str(error or "").splitlines() if line.strip()]
    return f"stopped ({lines[-1][:300] if lines else 'no message'})"


class _Events(tune.Callback):
    """It carries Tune's news of the trials into the sweep's state."""

    def __init__(self, job: "Sweep", check: Callable[[], None]) -> None:
        self._state, self._check, self._stalls = job.state, check, StallWatch(job.state)
        self._cpus, self._log, self._busy_at = 1 + job.file.workers, job.out / LOG, time.monotonic()

    def __reduce__(self) -> tuple:
        return tune.Callback, ()  # Tune pickles its callbacks into the record that we discard

    def on_step_end(self, **info: Any) -> None:
        self._stalls.check()
        self._check()
        if self._state.running:
            self._busy_at = time.monotonic()
            self._state.troubles.pop(_WAITING, None)
        elif time.monotonic() > self._busy_at + stall_seconds():
            self._busy_at = time.monotonic()
            self._state.troubles[_WAITING] = (
                f"is waiting, with no run under way. A run needs {self._cpus} CPUs, and the cluster has "
                f"{ray.cluster_resources().get('CPU', 0):g}, of which {ray.available_resources().get('CPU', 0):g} are "
                "free. If it cannot grow to that, lower 'workers', or allow it more CPUs."
            )

    def on_trial_start(self, trial: Any, **info: Any) -> None:
        self._state.start(trial.config["run"])
        self._stalls.heard(trial.config["run"])

    def on_trial_result(self, trial: Any, result: dict[str, Any], **info: Any) -> None:
        self._stalls.heard(trial.config["run"])
        self._state.troubles.pop(trial.config["run"], None)
        if "figures" in result:
            self._state.running[trial.config["run"]] = result["figures"]

    def on_trial_complete(self, trial: Any, **info: Any) -> None:
        name, failure = trial.config["run"], trial.last_result.get("failure")
        if failure and self._cpus > 1 and (ending := last_ending(name)):
            failure += f" One of its processes ended with {ending}. The log is {self._log}."
        self._state.end(name, failure)

    def on_trial_recover(self, trial: Any, **info: Any) -> None:
        self._state.troubles[trial.config["run"]] = f"{_cause(trial)}, and is started again. The log is {self._log}."

    def on_trial_error(self, trial: Any, **info: Any) -> None:
        failure = f"It {_cause(trial)}, in the last of {_RESTARTS + 1} tries. The log is {self._log}."
        self._state.end(trial.config["run"], failure)


class _Feed(tune.search.Searcher):
    """It gives a search's unfinished trials first, and then a new suggestion's whenever Tune has room."""

    def __init__(self, unfinished: list[str], suggest: Callable[[], list[dict[str, str]]]) -> None:
        super().__init__()
        self._waiting, self._suggest = [{"run": name} for name in unfinished], suggest

    def __reduce__(self) -> tuple:
        return tune.search.Searcher, ()

    def suggest(self, trial_id: str) -> Any:
        self._waiting = self._waiting or self._suggest()
        return self._waiting.pop(0) if self._waiting else self.FINISHED

    def on_trial_complete(self, trial_id: str, result: Any = None, error: bool = False) -> None:
        """Scores are read from the sweep's folder."""

    def save(self, checkpoint_path: str) -> None:
        Path(checkpoint_path).touch()


def run_trials(job: "Sweep", check: Callable[[], None]) -> None:
    """Run the unfinished runs, and any that a search goes on to suggest. `check` is called between Tune's steps."""
    file, state = job.file, job.state
    os.environ["TUNE_DISABLE_AUTO_CALLBACK_LOGGERS"] = "1"  # they would log replayed iterations twice
    os.environ["RAY_CHDIR_TO_TRIAL_DIR"] = "0"  # an environment may open files by relative paths
    os.environ.setdefault("TUNE_GLOBAL_CHECKPOINT_S", "3600")
    scratch, names = (state.out / ".tune").resolve(), state.unfinished
    shutil.rmtree(scratch, ignore_errors=True)
    trial = tune.with_parameters(Trial, specs=job.specs, shared=state.shared, marker=job.marker)
    trial = tune.with_resources(trial, tune.PlacementGroupFactory([{"CPU": 1}] * (1 + file.workers)))
    trial.__qualname__ = "Trial"  # its class in the Ray dashboard
    tuner = tune.Tuner(
        trial,
        param_space={} if job.search else {"run": tune.grid_search(names)},
        tune_config=tune.TuneConfig(
            search_alg=job.search and _Feed(names, job.suggest),
            num_samples=len(names) + state.to_come if job.search else 1,
            reuse_actors=True,
            max_concurrent_trials=file.max_concurrent,
            trial_name_creator=lambda trial: trial.config["run"],
            trial_dirname_creator=lambda trial: trial.trial_id,
        ),
        run_config=tune.RunConfig(
            storage_path=str(scratch),
            verbose=0,
            callbacks=[_Events(job, check)],
            failure_config=tune.FailureConfig(max_failures=_RESTARTS),
            checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=False),
        ),
    )
    try:
        tuner.fit()
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
