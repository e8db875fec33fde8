"""Training one run into its folder, from its checkpoint if it has one."""

import csv
import io
import time
from typing import Any

import numpy as np

from ccil_rllib import archive
from ccil_rllib.demos.native import native_bytes
from ccil_rllib.files import to_json
from ccil_rllib.play.inspection.fingerprint import Fingerprint
from ccil_rllib.policy.policy import POLICY_FILE, Policy
from ccil_rllib.runs.folder import replacement, run_folder
from ccil_rllib.runs.folder.simulator import fingerprint_file, refuse_changes, simulator_changes, stored_fingerprint
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.runs.judged.attempts import note_costliest
from ccil_rllib.runs.judged.certification import Certification
from ccil_rllib.runs.judged.final_result import certified_result, plain_result
from ccil_rllib.runs.processor import processor
from ccil_rllib.runs.run_spec import RunSpec
from ccil_rllib.verdict.metrics import worst_cost
from ccil_rllib.verdict.validation import CLONE

_CHECKPOINT_FORMAT = "ccil-rllib checkpoint", 3
_CLONE_KEPT = (
    "The clone was kept: this is the policy that --method bc gives on the log. No trained policy was shown to be "
    "better, by its resemblance and its cost."
)


class Run:
    def __init__(self, spec: RunSpec, folder: Folder) -> None:
        self.spec, self.folder = spec, folder
        replacement.complete(folder)
        stored, summary = folder.read(run_folder.CHECKPOINT), folder.read(run_folder.SUMMARY)
        source, earlier = spec.problem.source, stored_fingerprint(folder) if stored or summary else None
        if earlier:
            refuse_changes(simulator_changes(earlier, source), source)
        fingerprint = earlier or Fingerprint.take(source)
        from ccil_rllib.methods.own import config_for  # it imports PyTorch, which a sweep's driver does without

        config = config_for(spec.method).training(**spec.overrides).imitation(recipe=spec.recipe)
        config.recipe_version = spec.recipe_version
        config.env_runners(num_env_runners=spec.workers).debugging(seed=spec.seed)
        self.algorithm = config.posed(spec.problem).build_algo()
        self.curve: list[dict[str, float]] = []
        if stored is not None:
            checkpoint = archive.unpack(*_CHECKPOINT_FORMAT, stored, run_folder.CHECKPOINT)
            self.algorithm.load_snapshot(checkpoint["algorithm"])
            self.curve = checkpoint["curve"]
            if spec.migration_note and folder.read(run_folder.EARLIER_CHECKPOINT) is None:
                folder.write(run_folder.EARLIER_CHECKPOINT, stored)
        note_costliest(self.algorithm, fingerprint.costliest)
        if summary:
            ended = run_folder.parse_versioned(summary, f"{folder}/{run_folder.SUMMARY}")
            note_costliest(self.algorithm, run_folder.costliest_of(ended))
            note_costliest(self.algorithm, run_folder.read_refutation(folder))
        # The rollout workers' cores, and this process's, are idle during a test.
        self.certification = (
            Certification(self.algorithm, spec.workers + 1, fingerprint) if spec.settings.certify else None
        )
        if (expert := spec.problem.expert) and expert.log and stored is None:
            folder.write(run_folder.RECORDING, native_bytes(expert.log))
        if summary is None:
            folder.write(run_folder.DESCRIPTION, to_json(spec.describe()).encode())
        if not earlier:
            folder.write(run_folder.FINGERPRINT, fingerprint_file(fingerprint))
        self._saved_at = -np.inf  # so that the first iteration is saved

    @property
    def done(self) -> bool:
        return self.certification.done if self.certification else self.algorithm.progress >= 1

    def advance(self) -> dict[str, float]:
        """One iteration, or a little of a certificate's test. Returns the figures and the share that is done."""
        certification, must_save = self.certification, False
        if certification and not certification.training:
            must_save = certification.advance()
        else:
            self.algorithm.train()
            self.curve.append({**self.algorithm.latest, "train_seconds": round(self.algorithm.train_seconds, 3)})
        if must_save or self.done or time.monotonic() - self._saved_at >= self.spec.checkpoint_seconds:
            self._save()
        return {
            **run_folder.validated(self.curve)[-1],
            "env_steps": self.algorithm.tracker.env_steps,
            "progress": self.algorithm.progress,
            **(certification.figures if certification else {}),
        }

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
        """Judge the final policy, and only then put it and the summary in place of any earlier ones, all at once."""
        self._write_curve()
        if self.certification:
            assessment, files = certified_result(self.certification)
        else:
            assessment, files = plain_result(self.algorithm, self.spec.seed)
        summary = self._summary(assessment, Policy.from_bytes(files[POLICY_FILE] or b""))
        ending = {} if "steps" in self.spec.overrides else {"ended_at": summary["env_steps"]}
        files[run_folder.SUMMARY] = to_json(summary).encode()
        files[run_folder.DESCRIPTION] = to_json(self.spec.describe() | ending).encode()
        replacement.replace_files(self.folder, files)
        return summary

    def _summary(self, assessment: dict[str, Any], policy: Policy) -> dict[str, Any]:
        tracker, problem, description = self.algorithm.tracker, self.spec.problem, self.spec.describe()
        worst = worst_cost({name: cost["cost"] for name, cost in assessment["costs"].items()}, problem.limits)
        rates = {} if tracker.cost_rates is None else dict(zip(problem.limits, tracker.cost_rates, strict=True))
        summary = {
            **{key: description[key] for key in ("env", "method", "seed", "recipe")},
            "recipe_version": self.spec.version_label,
            "env_steps": tracker.env_steps,
            "train_seconds": self.algorithm.train_seconds,
            "processor": processor(),
            **assessment,
            "cost_rate": float(rates.get(worst, 0.0)),
        }
        if origin := self.algorithm.origin_of(policy):
            summary["policy_origin"] = origin
        notes = [_CLONE_KEPT if origin == CLONE else None, self.spec.migration_note]
        summary["notes"] = [*summary["notes"], *filter(None, notes)]
        for name, column in (("return", "return"), ("cost", f"cost/{worst}" if len(rates) > 1 else "cost")):
            if last := [row[column] for row in self.curve[-100:] if column in row]:
                summary[f"{name}_last_100"] = float(np.mean(last))
        if (shown := problem.demonstrations) and worst in shown.cost_names:
            summary["expert_cost_rate"] = float(shown.cost_table[:, shown.cost_names.index(worst)].mean())
        if "updates_per_step" in description["settings"]:
            summary["updates_per_step"] = description["settings"]["updates_per_step"]
        return summary | {"demonstrations": description["demonstrations"], "version": run_folder.VERSION}

    def close(self) -> None:
        if self.certification:
            self.certification.close()
        self.algorithm.stop()
