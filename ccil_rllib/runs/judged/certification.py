"""Train, choose a candidate, test it on fresh episodes, and if it fails aim lower and go on.

Each attempt has its own episodes and its own share of the allowed chance of error. All that has happened is kept
in `algorithm.certification`, which checkpoints hold, so a run that is resumed or extended uses neither again.
"""

import contextlib
import json
import os
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from ccil_rllib.certificate.certificate import Certificate
from ccil_rllib.envs.simulators.exits import exits_refused
from ccil_rllib.errors import UserError
from ccil_rllib.play.episodes import Series
from ccil_rllib.play.inspection.fingerprint import Fingerprint
from ccil_rllib.play.outcomes import Outcomes
from ccil_rllib.play.own_metrics import parse_metrics
from ccil_rllib.policy.policy import POLICY_FILE
from ccil_rllib.runs.folder import run_folder
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.runs.judged import margins, selection
from ccil_rllib.runs.judged.attempts import Attempts, new_record
from ccil_rllib.settings.declared import BCSettings
from ccil_rllib.verdict.sequential import Play, proof_has_ended, unlikely_costs
from ccil_rllib.verdict.statistics.planning import share_of
from ccil_rllib.verdict.terms import Terms

_SELECTION_SHARE = 0.06
"""Of the run's steps, for each choice of a candidate."""
_CALL_SECONDS = 1.0


class Certification:
    def __init__(self, algorithm: Any, workers: int = 0, fingerprint: Fingerprint | None = None) -> None:
        """`fingerprint` is one that the simulator was just seen to match."""
        self.algorithm, self.state = algorithm, algorithm.certification
        settings, problem = algorithm.settings, algorithm.problem
        margins.check_certifiable(problem, settings.confidence)
        self._attempts = Attempts(algorithm, fingerprint, workers)
        self._deterministic = settings.certify_form == "deterministic"
        self._last_step = settings.steps * (1 - _SELECTION_SHARE)
        self._play: Play | None = None
        asked = [getattr(settings, key, None) for key in run_folder.EXTENDING if key not in ("certify", "metrics")]
        request = json.dumps([*asked, *settings.metrics], sort_keys=True)
        if self.state.get("request") != request:
            ended = algorithm.progress >= 1
            margins.check_bounds(self._attempts.terms, "An episode that this run has played")
            if "attempts" not in self.state:
                self.state.update(attempts=[], rounds=0)
                self.state["targets"] = margins.first_targets(problem, self._next_terms)
            self.state.update(request=request, phase="train", due=0 if ended else self._halfway())
            algorithm.aim_at(self.state["targets"])

    @property
    def done(self) -> bool:
        return self.state["phase"] == "done"

    @property
    def training(self) -> bool:
        """The next thing to do is an iteration of the algorithm, and not `advance`."""
        due = self.algorithm.progress >= 1 or self._steps >= self.state["due"] or self._attempts.terms.refuted
        return self.state["phase"] == "train" and not due

    @property
    def figures(self) -> dict[str, float]:
        """While a test goes on."""
        if self.state["phase"] != "test":
            return {}
        return {"attempt": len(self.state["attempts"]), "tested": self.state["attempts"][-1]["episodes"]}

    @property
    def test_seconds(self) -> float:
        return self.state.get("test_seconds", 0.0)

    @property
    def _steps(self) -> int:
        """BC's training takes none, so it is tested at its end alone."""
        return 0 if isinstance(self.algorithm.settings, BCSettings) else self.algorithm.tracker.env_steps

    @property
    def _can_train(self) -> bool:
        return not isinstance(self.algorithm.settings, BCSettings) and self._steps < self._last_step

    @property
    def _next_terms(self) -> Terms:
        return replace(self._attempts.terms, share=share_of(len(self.state["attempts"]) + 1))

    def _halfway(self) -> float:
        left = self._last_step - self._steps
        return self._steps + (left / 2 if left > self._last_step / 3 else left)

    def advance(self) -> bool:
        """Choose, or test for about a second. True if a checkpoint must be written before going on."""
        if self.state["phase"] == "train":
            self._choose()
            return True
        start = time.monotonic()
        self._look()
        while self.state["phase"] == "test" and time.monotonic() < start + _CALL_SECONDS:
            self._look()
        self.state["test_seconds"] = self.test_seconds + time.monotonic() - start
        return self.state["phase"] != "test"

    def _choose(self) -> None:
        algorithm, state, terms, start = self.algorithm, self.state, self._next_terms, time.perf_counter()
        policies, settings = algorithm.candidates(), algorithm.settings
        seed, deterministic = algorithm.config.seed or 0, self._deterministic
        series = Series(policies[0], algorithm.problem.source, seed, "training", deterministic, 2 * state["rounds"] + 1)
        state["rounds"], self._play = state["rounds"] + 1, None
        if len(policies) > 1 or self._can_train:
            episodes = _SELECTION_SHARE * settings.steps / margins.episode_length(algorithm.problem)
            tried, count = selection.plan(episodes / len(terms.corners), len(policies))
            each = [
                selection.try_out(replace(series, policy=p), count, terms, self._attempts.workers)
                for p in policies[:tried]
            ]
            algorithm.count_steps(int(sum(candidate.outcomes.lengths.sum() for candidate in each)))
            for candidate in each:
                algorithm.tracker.note_costs(candidate.outcomes.costs)
            algorithm.train_seconds += time.perf_counter() - start
            best = selection.best_of(each, self._can_train)
            series = best.series
            if best.void:
                state.update(phase="done", latest=new_record(series, terms, best.outcomes))
                return
            if self._can_train and (best.unlikely or (best.worth_waiting and algorithm.progress < 1)):
                return self._go_on(best.outcomes, best.unlikely)
        state["attempts"].append({"env_steps": algorithm.tracker.env_steps, "episodes": 0, "passed": False})
        metrics = parse_metrics(settings.metrics)
        series = replace(series, purpose="evaluation", stream=2 * len(state["attempts"]), metrics=metrics)
        state.update(phase="test", latest=new_record(series, terms, None))

    def _look(self) -> None:
        state = self.state
        record = state["latest"]
        if self._play is None:
            self._play = self._attempts.resume(record)
        outcomes = self._play.play_on()
        self.algorithm.tracker.note_costs(outcomes.costs)
        record["outcomes"], state["attempts"][-1]["episodes"] = vars(outcomes), len(outcomes)
        if not proof_has_ended(outcomes, self._attempts.terms_of(record)):
            return
        self._play.close()
        state["attempts"][-1]["passed"] = passed = self._attempts.conclude(record)
        if passed:
            self._attempts.keep(record)
        terms = self._attempts.terms_of(record)
        if passed or any(evidence.void for evidence in terms.weigh(outcomes).values()) or not self._can_train:
            state["phase"] = "done"
        else:
            self._go_on(outcomes, unlikely_costs(outcomes, terms))

    def _go_on(self, outcomes: Outcomes, failing: list[str]) -> None:
        targets = self.state["targets"]
        for name in failing:
            factor = margins.tightening(self._next_terms.weigh(outcomes)[name], outcomes.lengths.mean())
            targets[name] = factor * self.algorithm.targets.get(name, targets[name])
        self.algorithm.aim_at(targets)
        self.state.update(phase="train", due=self._halfway())

    def certificate(self) -> Certificate:
        """Of the last policy tested. If that failed, one of the same form that passed before still stands."""
        latest = self._attempts.certificate(self.state["latest"], self._play)
        return latest if latest.certified else self._attempts.standing(self._deterministic) or latest

    def other_form(self) -> Certificate | None:
        """One that was given before the run was asked for this form. It does not answer for this one."""
        return self._attempts.standing(not self._deterministic)

    def close(self) -> None:
        if self._play is not None:
            self._play.close()


def certify(algorithm: Any, out: str | os.PathLike | None = None, workers: int = 0) -> Certificate:
    """Train the algorithm on until a policy is proven within its limits, or its steps run out.

    The folder `out` gets the policy and, if it passed, its certificate. `workers` processes play the episodes.
    """
    if out is not None and Path(out, POLICY_FILE).exists():
        raise UserError(f"{out} already holds a {POLICY_FILE}. Choose another folder.")
    with exits_refused(), contextlib.closing(Certification(algorithm, workers)) as certification:
        while not certification.done:
            algorithm.train() if certification.training else certification.advance()
        certificate = certification.certificate()
    if out is not None:
        certificate.write(Folder.at(Path(out)))
    return certificate
