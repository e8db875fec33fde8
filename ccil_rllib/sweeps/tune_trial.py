"""One run as a Tune trial. A restarted trial finds its checkpoint in storage by the run's name."""

import functools
import gc
import json
import os
import time
import traceback
from collections.abc import Generator
from dataclasses import replace
from typing import Any

import ray
from ray import tune

from ccil_rllib.collector import collect_fully_less_often
from ccil_rllib.errors import TrainingError, UserError
from ccil_rllib.runs.folder.storage import MARKER, Folder
from ccil_rllib.runs.run import carry_out
from ccil_rllib.runs.run_spec import RunSpec
from ccil_rllib.sweeps.cluster_checks import on_node
from ccil_rllib.sweeps.folder.sweep_folder import RUNS
from ccil_rllib.sweeps.simulators import check_in_trial, task_of
from ccil_rllib.sweeps.trial_health import watch_process

_REPORT_SECONDS = 2.0


def _name_plate(run: str) -> Any:
    """Start an idle actor that shows the run, and the process that works on it, for as long as its handle is kept.

    Ray fixes what its dashboard says of an actor when that is made, and a trial's actor goes on to other runs.
    """
    text = f"{run}, in process {os.getpid()}"
    plate = type(run, (), {"__repr__": lambda _: text, "__module__": "builtins"})
    return on_node(ray.get_runtime_context().get_node_id(), plate).remote()


class Trial(tune.Trainable):
    def setup(
        self, config: dict[str, Any], specs: dict[str, RunSpec], simulators: dict, shared: Folder, marker: bytes
    ) -> None:
        collect_fully_less_often()
        self._specs, self._simulators, self._shared, self._marker = specs, simulators, shared, marker
        self._steps = self._work()

    def _work(self) -> Generator[dict[str, float], None, None]:
        name = self.config["run"]
        spec = self._specs[self.config.get("like", name)]
        if "overrides" in self.config:  # a search's new run is a planned one with other settings
            spec = replace(spec, overrides=spec.overrides | json.loads(self.config["overrides"]))
        if self._shared.read(MARKER) != self._marker:
            raise UserError(f"This node cannot see {self._shared}. Give --storage a place that all nodes share.")
        self._plate = _name_plate(name)
        watch_process(name)
        check = functools.partial(check_in_trial, self._simulators[task_of(spec.problem.source)])
        yield from carry_out(spec, self._shared / RUNS / name, lambda _: watch_process(name), on_fingerprint=check)

    def step(self) -> dict[str, Any]:
        """An error of the run's own would only recur, so it ends the trial. Tune retries its process's or storage's."""
        start = time.monotonic()
        try:
            for figures in self._steps:
                if time.monotonic() - start > _REPORT_SECONDS:
                    return {"figures": figures}
            return {"done": True}
        except (TrainingError, UserError) as error:
            failure = str(error)
        except OSError:
            raise
        except Exception as error:
            traceback.print_exc()
            failure = f"{type(error).__name__}: {error}"
        return {"done": True, "failure": failure}

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        """Reusing the process saves importing PyTorch and RLlib for each run."""
        self.cleanup()
        self._steps = self._work()
        return True

    def cleanup(self) -> None:
        self._steps.close()
        self._plate = None
        watch_process(None)
        gc.collect()

    def save_checkpoint(self, checkpoint_dir: str) -> None:
        """The run keeps its own."""

    def load_checkpoint(self, checkpoint: Any) -> None:
        pass
