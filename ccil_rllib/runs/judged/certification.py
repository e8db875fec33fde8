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

import numpy as np

from ccil_rllib.certificate.certificate import Certificate
from ccil_rllib.envs.simulators.exits import exits_refused
from ccil_rllib.errors import UserError
from ccil_rllib.play.episodes import COPIES, Series
from ccil_rllib.play.inspection.fingerprint import Fingerprint
from ccil_rllib.play.outcomes import Outcomes
from ccil_rllib.policy.policy import POLICY_FILE
from ccil_rllib.runs.folder import replacement
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.runs.judged import margins, selection
from ccil_rllib.runs.judged.attempts import Attempts, new_record
from ccil_rllib.settings.declared import BCSettings
from ccil_rllib.verdict.assessment import assess_outcomes
from ccil_rllib.verdict.metrics import excess
from ccil_rllib.verdict.sequential import Play, proof_has_ended, unlikely_costs
from ccil_rllib.verdict.statistics.planning import share_of
from ccil_rllib.verdict.terms import Terms

_SELECTION_SHARE = 0.06
"""Of the run's steps, for each choice of a candidate."""
_MOST_CANDIDATES, _FEWEST_EACH, _MOST_EACH = 4, 15, 200
_UNUSED, _WELL_DONE = 0.5, 0.9
"""A policy that leaves this share of every limit unused should do at least this much of the job."""
_ASKED = "steps", "max_updates", "certify_form", "max_episode_cost", "require"
_CALL_SECONDS = 1.0


class Certification:
    def __init__(self, algorithm: Any, workers: int = 0, fingerprint: Fingerprint | None = None) -> None:
        """`fingerprint` is one that the simulator was just seen to match."""
        self.algorithm, self.state = algorithm, algorithm.certification
        settings, problem = algorithm.settings, algorithm.problem
        margins.check_certifiable(problem, settings.confidence)
        self.attempts = Attempts(algorithm, fingerprint, workers)
        self._deterministic = settings.certify_form and settings.certify_form == "deterministic"
        self._play: Play | None = None
        request = json.dumps([getattr(settings, key, None) for key in _ASKED], sort_keys=True)
        if self.state.get("request") != request:
            ended = algorithm.progress >= 1
            margins.check_bounds(self.attempts.terms, "An episode that this run has played")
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
        due = self.algorithm.progress >= 1 or self._steps >= self.state["due"] or self.attempts.terms.refuted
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
    def _last_step(self) -> float:
        """Of training, which leaves room for one more choice."""
        return self.algorithm.last_step - _SELECTION_SHARE * self.algorithm.settings.steps

    @property
    def _can_train(self) -> bool:
        return not isinstance(self.algorithm.settings, BCSettings) and self._steps < self._last_step

    def _make_room(self) -> bool:
        """Lengthen a run that has no steps left, if it may be and if it steers its cost. True if it can now train."""
        steers = np.isfinite(self.algorithm.limits_to_keep()).any()
        while not self._can_train and steers and self.algorithm.go_further():
            pass
        return self._can_train

    @property
    def _next_terms(self) -> Terms:
        return replace(self.attempts.terms, share=share_of(len(self.state["attempts"]) + 1))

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
        algorithm, state, terms = self.algorithm, self.state, self._next_terms
        policies, source, stream = algorithm.candidates(), algorithm.problem.source, 2 * state["rounds"] + 1
        state["rounds"], self._play = state["rounds"] + 1, None
        series = Series(policies[0], source, algorithm.config.seed or 0, "training", self._deterministic, stream)
        series = replace(series, metrics=terms.metrics)
        if len(policies) > 1 or self._can_train:
            play, result = self._best([replace(series, policy=policy) for policy in policies], terms)
            series, unlikely = play.series, unlikely_costs(play.outcomes, terms)
            if result["void"]:
                state.update(phase="done", latest=new_record(series, terms, play.outcomes))
                return
            # A policy that gives up part of the job to save cost that it need not save is the easiest to certify.
            thrifty = all(excess(cost["cost"], cost["limit"]) < -_UNUSED for cost in result["costs"].values())
            poor = not selection.is_fit(result, terms.requirements) or (
                thrifty and selection.job_of(result) < _WELL_DONE
            )
            if (unlikely or (poor and algorithm.progress < 1)) and self._make_room():
                return self._go_on(play.outcomes, unlikely)
        state["attempts"].append({"env_steps": algorithm.tracker.env_steps, "episodes": 0, "passed": False})
        series = replace(series, purpose="evaluation", stream=2 * len(state["attempts"]))
        state.update(phase="test", latest=new_record(series, terms, None))

    def _best(self, candidates: list[Series], terms: Terms) -> tuple[Play, Any]:
        """Play as many as the steps allow, on the same seeds. One that refutes a bound must be reported."""
        algorithm, start, plays = self.algorithm, time.perf_counter(), []
        episodes = _SELECTION_SHARE * algorithm.settings.steps / margins.episode_length(algorithm.problem)
        episodes /= len(terms.corners)
        tried = candidates[: min(max(int(episodes / _FEWEST_EACH), 1), _MOST_CANDIDATES)]
        count = min(max(round(episodes / len(tried) / COPIES), 1) * COPIES, _MOST_EACH)
        for series in tried:
            with contextlib.closing(Play(series, self.attempts.workers, count)) as play:
                plays.append(play.to_the_end())
            algorithm.count_steps(int(play.outcomes.lengths.sum()))
            algorithm.tracker.note_costs(play.outcomes.costs)
        results = [assess_outcomes(play.outcomes, terms, play.sample()) for play in plays]
        likely = [not unlikely_costs(play.outcomes, terms) for play in plays]
        void = [place for place, result in enumerate(results) if result["void"]]
        best = void[0] if void else selection.choose(results, likely, terms.requirements)
        algorithm.train_seconds += time.perf_counter() - start
        return plays[best], results[best]

    def _look(self) -> None:
        state, record = self.state, self.state["latest"]
        if self._play is None:
            self._play = self.attempts.resume(record)
        outcomes = self._play.play_on()
        self.algorithm.tracker.note_costs(outcomes.costs)
        record["outcomes"], state["attempts"][-1]["episodes"] = vars(outcomes), len(outcomes)
        if not proof_has_ended(outcomes, self.attempts.terms_of(record)):
            return
        self._play.close()
        certificate = self.attempts.certificate(record, self._play)
        state["attempts"][-1]["passed"] = certificate.certified
        if certificate.certified:
            self.attempts.keep(record)
        if certificate.certified or certificate.void or not self._make_room():
            state["phase"] = "done"
        else:
            self._go_on(outcomes, unlikely_costs(outcomes, certificate.judgement.terms))

    def _go_on(self, outcomes: Outcomes, failing: list[str]) -> None:
        targets = self.state["targets"]
        for name in failing:
            cut = margins.tightening(self._next_terms.weigh(outcomes)[name], outcomes.lengths.mean())
            target = self.algorithm.targets.get(name, targets[name])
            targets[name] = target - cut * abs(target)
        self.algorithm.aim_at(targets)
        self.state.update(phase="train", due=self._halfway())

    def certificate(self) -> Certificate:
        """Of the last policy tested. If that failed, an earlier one stands, unless another form is asked for."""
        latest = self.attempts.certificate(self.state["latest"], self._play)
        return latest if latest.certified else self.attempts.standing(self._deterministic) or latest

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
        replacement.replace_files(Folder.at(Path(out)), certificate.files)
    return certificate
