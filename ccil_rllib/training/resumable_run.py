"""Training one run into its folder, from its checkpoint if it has one."""

import csv
import importlib
import io
import time
from typing import Any

import numpy as np

from ccil_rllib import archive
from ccil_rllib.files import to_json
from ccil_rllib.learning.recipes import Method
from ccil_rllib.policy.policy import POLICY_FILE
from ccil_rllib.records import run_folder
from ccil_rllib.records.storage import Folder
from ccil_rllib.training.run_spec import RunSpec

_CHECKPOINT_FORMAT = "ccil-rllib checkpoint", 1


def _new_config(method: Method) -> Any:
    module = importlib.import_module(f"ccil_rllib.algorithms.{method.name.replace('-', '_')}")
    return getattr(module, f"{method.title.replace('-', '')}Config")()


class Run:
    def __init__(self, spec: RunSpec, folder: Folder) -> None:
        self.spec, self.folder = spec, folder
        config = _new_config(spec.method).environment(spec.problem.source).training(**spec.overrides)
        config.imitation(demonstrations=spec.problem.demonstrations, recipe=spec.recipe)
        config.recipe_version = spec.recipe_version
        self.algorithm = config.env_runners(num_env_runners=spec.workers).debugging(seed=spec.seed).build_algo()
        self.curve: list[dict[str, float]] = []
        if (stored := folder.read(run_folder.CHECKPOINT)) is not None:
            checkpoint = archive.unpack(*_CHECKPOINT_FORMAT, stored, run_folder.CHECKPOINT)
            self.algorithm.load_snapshot(checkpoint["algorithm"])
            self.curve = checkpoint["curve"]
        folder.write(run_folder.DESCRIPTION, to_json(spec.describe()).encode())
        self._saved_at = -np.inf  # so that the first iteration is saved

    @property
    def done(self) -> bool:
        return self.algorithm.progress >= 1

    def advance(self) -> dict[str, float]:
        """One iteration. Returns its figures and the share of the run that is done."""
        self.algorithm.train()
        self.curve.append({**self.algorithm.latest, "train_seconds": round(self.algorithm.train_seconds, 3)})
        if self.done or time.monotonic() - self._saved_at >= self.spec.checkpoint_seconds:
            self._save()
        return {**self.curve[-1], "progress": self.algorithm.progress}

    def _save(self) -> None:
        content = {"algorithm": self.algorithm.snapshot(), "curve": self.curve}
        self.folder.write(run_folder.CHECKPOINT, archive.pack(*_CHECKPOINT_FORMAT, content))
        self._write_curve()  # second, so that no point on disk is ever trained again
        self._saved_at = time.monotonic()

    def _write_curve(self) -> None:
        text = io.StringIO()
        writer = csv.DictWriter(text, list({name: None for row in self.curve for name in row}), lineterminator="\n")
        writer.writeheader()
        writer.writerows(self.curve)
        self.folder.write(run_folder.CURVE, text.getvalue().encode())

    def finish(self) -> dict[str, Any]:
        """Evaluate the final policy, and write it and the summary."""
        algorithm, description = self.algorithm, self.spec.describe()
        self._write_curve()
        self.folder.write(POLICY_FILE, algorithm.trained_policy().to_bytes())
        summary = {
            **{key: description[key] for key in ("env", "method", "seed", "recipe")},
            "env_steps": algorithm.tracker.env_steps,
            "train_seconds": algorithm.train_seconds,
            **algorithm.evaluate(),
            "cost_rate": algorithm.tracker.cost_rate or 0.0,
        }
        for name in ("return", "cost"):
            if last := [row[name] for row in self.curve[-100:] if name in row]:
                summary[f"{name}_last_100"] = float(np.mean(last))
        if demonstrations := self.spec.problem.demonstrations:
            summary["expert_cost_rate"] = float(demonstrations.costs.mean())
        if "updates_per_step" in description["settings"]:
            summary["updates_per_step"] = description["settings"]["updates_per_step"]
        summary |= {"demonstrations": description["demonstrations"], "version": run_folder.VERSION}
        self.folder.write(run_folder.SUMMARY, to_json(summary).encode())
        return summary

    def close(self) -> None:
        self.algorithm.stop()
