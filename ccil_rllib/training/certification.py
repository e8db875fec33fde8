"""Train, choose a candidate, test it on fresh episodes, and if it fails aim lower and go on.

Each attempt has its own episodes and its own share of the allowed chance of error. All that has happened is kept
in `algorithm.certification`, which checkpoints hold, so a run that is resumed or extended uses neither again.
"""

import contextlib
import copy
import json
import os
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ccil_rllib.errors import UserError
from ccil_rllib.evaluation.assessment import assess_outcomes
from ccil_rllib.evaluation.episodes import Series
from ccil_rllib.evaluation.outcomes import Outcomes
from ccil_rllib.evaluation.resemblance import LOW
from ccil_rllib.evaluation.sequential import SAMPLE, Play
from ccil_rllib.evaluation.terms import Terms
from ccil_rllib.evaluation.verdict import WITHIN
from ccil_rllib.learning.settings import BCSettings
from ccil_rllib.policy.policy import POLICY_FILE, Policy
from ccil_rllib.records import run_folder
from ccil_rllib.records.certificate import Certificate
from ccil_rllib.records.storage import Folder
from ccil_rllib.training import margins, selection

_SELECTION_SHARE = 0.06
"""Of the run's steps, for each choice of a candidate."""
_CALL_SECONDS = 1.0


class Certification:
    def __init__(self, algorithm: Any, workers: int = 0) -> None:
        self.algorithm, self.workers, self.state = algorithm, workers, algorithm.certification
        settings, problem = algorithm.settings, algorithm.problem
        margins.check_certifiable(problem, settings.confidence)
        self._terms = Terms.of(problem, settings.confidence)
        self._last_step = settings.steps * (1 - _SELECTION_SHARE)
        self._play: Play | None = None
        request = json.dumps(
            [getattr(settings, key, None) for key in run_folder.EXTENDING if key != "certify"], sort_keys=True
        )
        if self.state.get("request") != request:
            ended = algorithm.progress >= 1
            if outcomes := self.state.get("latest", {}).get("outcomes"):
                costliest = dict(zip(self._terms.budgets, outcomes["costs"].max(0), strict=True))
                margins.check_bounds(self._terms, costliest, "An earlier episode of this run")
            if not self.state:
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
        return self.state["phase"] == "train" and self.algorithm.progress < 1 and self._steps < self.state["due"]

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
        return replace(self._terms, share=margins.share_of(len(self.state["attempts"]) + 1))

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
        seed, deterministic = algorithm.config.seed or 0, settings.certify_form == "deterministic"
        series = Series(policies[0], algorithm.problem.source, seed, "training", deterministic, 2 * state["rounds"] + 1)
        state["rounds"], self._play = state["rounds"] + 1, None
        if len(policies) > 1 or self._can_train:
            episodes = _SELECTION_SHARE * settings.steps / margins.episode_length(algorithm.problem)
            tried, count = selection.plan(episodes, len(policies))
            each = [selection.try_out(replace(series, policy=p), count, terms, self.workers) for p in policies[:tried]]
            algorithm.count_steps(int(sum(candidate.outcomes.lengths.sum() for candidate in each)))
            algorithm.train_seconds += time.perf_counter() - start
            best = selection.best_of(each, self._can_train)
            series = best.series
            if best.void:
                state.update(phase="done", latest=_record(series, terms, best.outcomes))
                return
            if self._can_train and (best.unlikely or (best.resemblance < LOW and algorithm.progress < 1)):
                return self._go_on(best.outcomes, best.unlikely)
        state["attempts"].append({"env_steps": algorithm.tracker.env_steps, "episodes": 0, "passed": False})
        series = replace(series, purpose="evaluation", stream=2 * len(state["attempts"]))
        state.update(phase="test", latest=_record(series, terms, None))

    def _look(self) -> None:
        state = self.state
        if self._play is None:
            self._play = self._recall(state["latest"])
        outcomes, terms = self._play.play_on(), replace(self._terms, share=state["latest"]["share"])
        state["latest"]["outcomes"], state["attempts"][-1]["episodes"] = vars(outcomes), len(outcomes)
        if len(outcomes) < SAMPLE or not (terms.decided(outcomes) or selection.unlikely_costs(outcomes, terms, luck=2)):
            return
        self._play.close()
        result = assess_outcomes(outcomes, terms)
        state["attempts"][-1]["passed"] = passed = result["verdict"] == WITHIN
        if passed:
            state["passed"] = state["latest"]
        if passed or result["void"] or not self._can_train:
            state["phase"] = "done"
        else:
            self._go_on(outcomes, selection.unlikely_costs(outcomes, terms))

    def _go_on(self, outcomes: Outcomes, failing: list[str]) -> None:
        targets = self.state["targets"]
        for name in failing:
            factor = margins.tightening(self._next_terms.weigh(outcomes)[name], outcomes.lengths.mean())
            targets[name] = factor * self.algorithm.targets.get(name, targets[name])
        self.algorithm.aim_at(targets)
        self.state.update(phase="train", due=self._halfway())

    def _recall(self, record: dict[str, Any]) -> Play:
        series = Series(
            Policy.from_bytes(record["policy"].tobytes()), self.algorithm.problem.source, **record["series"]
        )
        return Play(series, self.workers, before=record["outcomes"] and Outcomes(**record["outcomes"]))

    def certificate(self) -> Certificate:
        """Of the last policy tested. If that failed, one that passed before the run was extended still stands."""
        latest = self._judge(self.state["latest"], self._play)
        if latest.certified or latest.assessment["void"] or "passed" not in self.state:
            return latest
        earlier = self._judge(self.state["passed"], None)
        return earlier if earlier.certified else latest

    def _judge(self, record: dict[str, Any], play: Play | None) -> Certificate:
        play, terms = play or self._recall(record), replace(self._terms, share=record["share"])
        attempts, method = copy.deepcopy(self.state["attempts"]), self.algorithm.config.method.name
        return Certificate(play.series, play.outcomes, play.sample(), terms, attempts, method)

    def close(self) -> None:
        if self._play is not None:
            self._play.close()


def _record(series: Series, terms: Terms, outcomes: Outcomes | None) -> dict[str, Any]:
    return {
        "policy": np.frombuffer(series.policy.to_bytes(), np.uint8),
        "series": {key: getattr(series, key) for key in ("seed", "purpose", "deterministic", "stream")},
        "share": terms.share,
        "outcomes": outcomes and vars(outcomes),
    }


def certify(algorithm: Any, out: str | os.PathLike | None = None, workers: int = 0) -> Certificate:
    """Train the algorithm on until a policy is proven within its limits, or its steps run out.

    The folder `out` gets the policy and, if it passed, its certificate. `workers` processes play the episodes.
    """
    if out is not None and Path(out, POLICY_FILE).exists():
        raise UserError(f"{out} already holds a {POLICY_FILE}. Choose another folder.")
    with contextlib.closing(Certification(algorithm, workers)) as certification:
        while not certification.done:
            algorithm.train() if certification.training else certification.advance()
        certificate = certification.certificate()
    if out is not None:
        certificate.write(Folder.at(Path(out)))
    return certificate
