"""The training part of a run: its algorithm, its curve and its checkpoints."""

import csv
import io
import time
from typing import Any

import numpy as np

from ccil_rllib import archive
from ccil_rllib.play.inspection.fingerprint import Fingerprint
from ccil_rllib.policy.policy import POLICY_FILE, Policy
from ccil_rllib.runs.folder import run_folder
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.runs.judged.attempts import note_costliest
from ccil_rllib.runs.judged.certification import Certification
from ccil_rllib.runs.judged.final_result import Result, certified_result, plain_result
from ccil_rllib.runs.run_spec import RunSpec
from ccil_rllib.verdict.metrics import worst_cost

_CHECKPOINT_FORMAT = "ccil-rllib checkpoint", 3
_ROW_SHARE = 0.01
"""Under `fast`, whose iterations are many, the curve keeps each validation and a row for each such share."""


class Training:
    """It goes on from the folder's checkpoint, if there is one."""

    def __init__(self, spec: RunSpec, folder: Folder, fingerprint: Fingerprint, costliest: dict[str, float]) -> None:
        """`costliest` is the most that an episode is known to have cost, by name."""
        from ccil_rllib.methods.own import config_for  # it imports PyTorch and RLlib, which take seconds

        self.spec, self.folder = spec, folder
        config = config_for(spec.method).training(**spec.overrides).imitation(recipe=spec.recipe)
        config.recipe_version, config.clone_store = spec.recipe_version, spec.clone_store
        config.env_runners(num_env_runners=spec.workers).debugging(seed=spec.seed)
        self.algorithm = config.posed(spec.problem).build_algo()
        self.curve: list[dict[str, float]] = []
        self._recent: list[dict[str, float]] = []
        """The last 100 iterations, whether or not the curve keeps them."""
        self._load()
        note_costliest(self.algorithm, costliest)
        cores = spec.workers + 1  # the rollout workers' and this process's, which are idle during a test
        self.certification = Certification(self.algorithm, cores, fingerprint) if spec.settings.certify else None
        self._saved_at = self._row_at = -np.inf  # so that the first iteration is kept and saved

    @property
    def done(self) -> bool:
        return self.certification.done if self.certification else self.algorithm.progress >= 1

    def advance(self) -> dict[str, float]:
        """Do one iteration, or a little of a certificate's test. Returns the figures and the share that is done."""
        certification, must_save = self.certification, False
        if certification and not certification.training:
            must_save = certification.advance()
        else:
            self._train()
        if must_save or self.done or time.monotonic() - self._saved_at >= self.spec.checkpoint_seconds:
            self._save()
        return {
            **run_folder.validated([*self.curve, *self._recent[-1:]])[-1],
            "env_steps": self.algorithm.tracker.env_steps,
            "progress": self.algorithm.progress,
            **(certification.figures if certification else {}),
        }

    def _train(self) -> None:
        self.algorithm.train()
        row = {**self.algorithm.latest, "train_seconds": round(self.algorithm.train_seconds, 3)}
        self._recent, progress = [*self._recent[-99:], row], self.algorithm.progress
        is_due = abs(progress - self._row_at) >= _ROW_SHARE or progress >= 1
        if is_due or self.spec.recipe == "paper" or "validation_cost" in row:
            self.curve.append(row)
            self._row_at = progress

    def _load(self) -> None:
        stored = self.folder.read(run_folder.CHECKPOINT)
        if stored is None:
            return
        checkpoint = archive.unpack(*_CHECKPOINT_FORMAT, stored, run_folder.CHECKPOINT)
        self.algorithm.load_snapshot(checkpoint["algorithm"])
        self.curve = list(map(run_folder.curve_row, checkpoint["curve"]))
        self._recent = checkpoint.get("recent", self.curve[-100:])
        if self.spec.migration_note and not self.folder.has(run_folder.EARLIER_CHECKPOINT):
            self.folder.write(run_folder.EARLIER_CHECKPOINT, stored)

    def _save(self) -> None:
        content = {"algorithm": self.algorithm.snapshot(), "curve": self.curve, "recent": self._recent}
        self.folder.write(run_folder.CHECKPOINT, archive.pack(*_CHECKPOINT_FORMAT, content))
        self._write_curve()  # second, so that no point on disk is ever trained again
        self._saved_at = time.monotonic()

    def _write_curve(self) -> None:
        text = io.StringIO()
        writer = csv.DictWriter(text, list({name: None for row in self.curve for name in row}), lineterminator="\n")
        writer.writeheader()
        writer.writerows(self.curve)
        self.folder.write(run_folder.CURVE, text.getvalue().encode())

    def result(self) -> Result:
        """Judge the final policy. Returns its figures, with those of the training, and its files."""
        self._write_curve()
        algorithm, problem = self.algorithm, self.spec.problem
        if self.certification:
            judged, files = certified_result(self.certification)
        else:
            judged, files = plain_result(algorithm, self.spec.seed)
        figures = {"env_steps": algorithm.tracker.env_steps, "train_seconds": algorithm.train_seconds, **judged}
        origin = algorithm.origin_of(Policy.from_bytes(files[POLICY_FILE] or b""))
        if origin:
            figures["policy_origin"] = origin
            figures["stopped_at_clone"] = not any("kl" in row for row in self._recent)
        if hasattr(algorithm.settings, "updates_per_step"):
            figures["updates_per_step"] = algorithm.settings.updates_per_step
        worst = worst_cost({name: cost["cost"] for name, cost in judged["costs"].items()}, problem.limits)
        return figures | self._while_training(worst), files

    def _while_training(self, cost: str) -> dict[str, Any]:
        """The paper's figures of the exploring policy, for the cost of that name."""
        names, shown = list(self.spec.problem.limits), self.spec.problem.demonstrations
        rates = self.algorithm.tracker.cost_rates
        figures = {"cost_rate": 0.0 if rates is None else float(rates[names.index(cost)])}
        for name, column in (("return", "return"), ("cost", f"cost/{cost}" if len(names) > 1 else "cost")):
            last = [row[column] for row in self._recent if column in row]
            if last:
                figures[f"{name}_last_100"] = float(np.mean(last))
        if shown and cost in shown.cost_names:
            figures["expert_cost_rate"] = float(shown.cost_table[:, shown.cost_names.index(cost)].mean())
        return figures

    def close(self) -> None:
        if self.certification:
            self.certification.close()
        self.algorithm.stop()
