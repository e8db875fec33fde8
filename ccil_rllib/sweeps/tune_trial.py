"""One run as a Tune trial. A restarted trial finds its checkpoint in storage by the run's name."""

import gc
import json
import time
import traceback
from dataclasses import replace
from typing import Any

from ray import tune

from ccil_rllib.collector import collect_fully_less_often
from ccil_rllib.errors import TrainingError, UserError
from ccil_rllib.runs.baseline_run import BaselineRun, BaselineSpec
from ccil_rllib.runs.folder import run_folder
from ccil_rllib.runs.folder.storage import MARKER, Folder
from ccil_rllib.runs.resumable_run import Run
from ccil_rllib.runs.run_spec import RunSpec
from ccil_rllib.sweeps.folder.sweep_folder import RUNS
from ccil_rllib.sweeps.simulators import check_in_trial
from ccil_rllib.sweeps.trial_health import watch_process

_REPORT_SECONDS = 2.0


class Trial(tune.Trainable):
    def setup(self, config: dict[str, Any], specs: dict[str, RunSpec], shared: Folder, marker: bytes) -> None:
        collect_fully_less_often()
        self._specs, self._shared, self._marker = specs, shared, marker
        self._run: Run | BaselineRun | None = None

    def step(self) -> dict[str, Any]:
        """An error of the run's own would only recur, so it ends the trial. Tune retries those of its process
        or its storage."""
        try:
            return self._advance()
        except (TrainingError, UserError) as error:
            return {"done": True, "failure": str(error)}
        except SystemExit as stop:
            *_, last = frames = traceback.extract_tb(stop.__traceback__)
            if any(frame.name == "sigterm_handler" for frame in frames):  # Ray ends a worker by the same exception
                raise
            where = f"{last.filename}, line {last.lineno}"
            return {"done": True, "failure": f"The simulator called sys.exit({stop.code!r}) ({where})."}
        except OSError:
            raise
        except Exception as error:
            traceback.print_exc()
            return {"done": True, "failure": f"{type(error).__name__}: {error}"}

    @property
    def _spec(self) -> RunSpec:
        """A search's new run is one that was planned, with other settings."""
        if "like" not in self.config:
            return self._specs[self.config["run"]]
        return replace(self._specs[self.config["like"]], overrides=json.loads(self.config["overrides"]))

    def _advance(self) -> dict[str, Any]:
        name, start = self.config["run"], time.monotonic()
        watch_process(name)
        if self._run is None:
            spec, folder = self._spec, self._shared / RUNS / name
            if self._shared.read(MARKER) != self._marker:
                raise UserError(f"This node cannot see {self._shared}. Give --storage a place that all nodes share.")
            if run_folder.is_finished(folder, spec.describe()):
                return {"done": True}
            self._run = BaselineRun(spec, folder) if isinstance(spec, BaselineSpec) else Run(spec, folder)
            check_in_trial(spec.problem.source, self._shared, name)
        if isinstance(run := self._run, Run):
            if run.spec.workers:  # each time, for those that were started again
                run.algorithm.env_runner_group.foreach_env_runner(lambda _: watch_process(name), local_env_runner=False)
            while not run.done:
                figures = run.advance()
                if time.monotonic() - start > _REPORT_SECONDS:
                    return {"figures": figures}
        self._run.finish()
        return {"done": True}

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        """Reusing the process saves importing PyTorch and RLlib for each run."""
        self.cleanup()
        return True

    def cleanup(self) -> None:
        if self._run:
            self._run.close()
        self._run = None
        watch_process(None)
        gc.collect()

    def save_checkpoint(self, checkpoint_dir: str) -> None:
        """The run keeps its own."""

    def load_checkpoint(self, checkpoint: Any) -> None:
        pass
