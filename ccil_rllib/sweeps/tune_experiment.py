"""Running a sweep's unfinished runs as one Tune experiment.

Tune's own record of it is thrown away: `Tuner.restore` ignores a changed grid, so the ledger decides what to run.
"""

import os
import shutil
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import ray
from ray import tune
from ray.exceptions import RayTaskError

from ccil_rllib.runs.stalls import Stall, ending, stall_seconds
from ccil_rllib.sweeps.folder.sweep_folder import LOG
from ccil_rllib.sweeps.folder.sweep_status import SweepState
from ccil_rllib.sweeps.sweep_file import SweepFile
from ccil_rllib.sweeps.trial_health import troubles
from ccil_rllib.sweeps.tune_trial import Trial

Suggest = Callable[[], list[dict[str, str]]]
_RESTARTS, _LOOK_SECONDS = 5, 3.0
_SWEEP = "The sweep"
"""It stands for a run where the trouble is that none is under way."""


def _ending(run: str) -> str | None:
    """Say how the last process that died in this run's service ended. None if none did, or its node is lost too."""
    status = troubles().get(run)
    return ending(status) if isinstance(status, int) else None


def _cause(trial: Any) -> str:
    error = trial.get_error()
    if not isinstance(error, RayTaskError) and (how := _ending(str(trial))):
        return f"died with {how}"
    last_line = str(error or "no message").strip().rpartition("\n")[2]
    return f"stopped ({last_line[:300]})"


class _Events(tune.Callback):
    """It carries Tune's news of the trials into the sweep's state. As text, a trial is its run's name."""

    def __init__(self, state: SweepState, cpus: int, check_nodes: Callable[[], None]) -> None:
        self._state, self._cpus, self._check_nodes = state, cpus, check_nodes
        self._see_log, self._looked_at = f"The log is {state.out / LOG}.", time.monotonic()
        self._heard_at = {_SWEEP: time.monotonic()}

    def __reduce__(self) -> tuple:
        return tune.Callback, ()  # Tune pickles its callbacks into the record that we discard

    def _heard(self, run: str) -> None:
        for name in (run, _SWEEP):
            self._heard_at[name] = time.monotonic()
            self._state.troubles.pop(name, None)
            self._state.stalls.pop(name, None)

    def on_step_end(self, **info: Any) -> None:
        """Look for the cause of any long silence. The nodes are asked nothing while every trial reports."""
        state, now = self._state, time.monotonic()
        if now < self._looked_at + _LOOK_SECONDS:
            return
        self._check_nodes()
        silent = [name for name in state.running or [_SWEEP] if now > self._heard_at[name] + stall_seconds()]
        if silent == [_SWEEP]:
            state.troubles[_SWEEP] = (
                f"is waiting, with no run under way. A run needs {self._cpus} free CPUs, and the cluster has "
                f"{ray.cluster_resources().get('CPU', 0):g} in all. If it cannot grow, lower 'workers' or give it more."
            )
        elif silent:
            state.stalls = {
                run: stall for run, stall in troubles().items() if run in silent and isinstance(stall, Stall)
            }
        self._looked_at = time.monotonic()

    def on_trial_start(self, trial: Any, **info: Any) -> None:
        self._state.start(str(trial))
        self._heard_at[str(trial)] = time.monotonic()
        self._heard(_SWEEP)

    def on_trial_result(self, trial: Any, result: dict[str, Any], **info: Any) -> None:
        self._heard(str(trial))
        if "figures" in result:
            self._state.running[str(trial)] = result["figures"]

    def on_trial_complete(self, trial: Any, **info: Any) -> None:
        name, failure = str(trial), trial.last_result.get("failure")
        if failure and self._cpus > 1 and (how := _ending(name)):
            failure += f" One of its processes ended with {how}. {self._see_log}"
        self._state.end(name, failure)

    def on_trial_recover(self, trial: Any, **info: Any) -> None:
        self._state.running.pop(str(trial), None)
        self._state.troubles[str(trial)] = f"{_cause(trial)}, and is started again. {self._see_log}"

    def on_trial_error(self, trial: Any, **info: Any) -> None:
        self._state.end(str(trial), f"It {_cause(trial)}, in the last of {_RESTARTS + 1} tries. {self._see_log}")


class _Feed(tune.search.Searcher):
    """It gives a search's unfinished trials first, and then a new suggestion's whenever Tune has room."""

    def __init__(self, unfinished: list[str], suggest: Suggest) -> None:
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


def run_trials(
    file: SweepFile, state: SweepState, given: dict[str, Any], check_nodes: Callable[[], None], suggest: Suggest
) -> None:
    """Run the unfinished runs, and any that a search goes on to suggest.

    `given` are the further arguments of each trial's `setup`. `check_nodes` is called now and then.
    """
    os.environ["TUNE_DISABLE_AUTO_CALLBACK_LOGGERS"] = "1"  # they would log replayed iterations twice
    os.environ["RAY_CHDIR_TO_TRIAL_DIR"] = "0"  # an environment may open files by relative paths
    os.environ.setdefault("TUNE_GLOBAL_CHECKPOINT_S", "3600")
    scratch, names = (state.out / ".tune").resolve(), state.unfinished
    shutil.rmtree(scratch, ignore_errors=True)
    trial = tune.with_parameters(Trial, shared=state.shared, **given)
    trial = tune.with_resources(trial, tune.PlacementGroupFactory([{"CPU": 1}] * (1 + file.workers)))
    trial.__qualname__ = "Trial"  # its class in the Ray dashboard
    tuner = tune.Tuner(
        trial,
        param_space={} if file.search else {"run": tune.grid_search(names)},
        tune_config=tune.TuneConfig(
            search_alg=file.search and _Feed(names, suggest),
            num_samples=state.to_do if file.search else 1,
            reuse_actors=True,
            max_concurrent_trials=file.max_concurrent,
            trial_name_creator=lambda trial: trial.config["run"],
            trial_dirname_creator=lambda trial: trial.trial_id,
        ),
        run_config=tune.RunConfig(
            storage_path=str(scratch),
            verbose=0,
            callbacks=[_Events(state, 1 + file.workers, check_nodes)],
            failure_config=tune.FailureConfig(max_failures=_RESTARTS),
            checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=False),
        ),
    )
    try:
        tuner.fit()
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
