"""The RLlib Algorithm that all methods share: demonstrations, sampling, metrics and state."""

import copy
import hashlib
import math
import time
from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from ray.rllib.callbacks.utils import make_callback
from ray.rllib.utils.metrics import (
    ENV_RUNNER_RESULTS,
    EPISODE_LEN_MEAN,
    EPISODE_RETURN_MEAN,
    NUM_ENV_STEPS_SAMPLED_LIFETIME,
)

from ccil_rllib import archive
from ccil_rllib.learning.cloning.exact import Clone, clone
from ccil_rllib.migrations.weights import upgraded_tracker
from ccil_rllib.play.episodes import Played, join
from ccil_rllib.play.rollout import Exploration, Rollout
from ccil_rllib.play.training_tracker import Tracker
from ccil_rllib.policy.policy import Policy
from ccil_rllib.rllib.figures import iteration_figures
from ccil_rllib.rllib.runner import on_every_runner
from ccil_rllib.rllib.selection import Selection
from ccil_rllib.rllib.standalone import StandaloneAlgorithm
from ccil_rllib.rllib.threads import use_one_thread
from ccil_rllib.settings.recipes import RECIPE_VERSION
from ccil_rllib.verdict.judge import judge_policy
from ccil_rllib.verdict.terms import Terms
from ccil_rllib.verdict.validation import Candidates

_PROGRESS = "progress"
_CLONE_FORMAT = "ccil-rllib clone", 1


class ImitationAlgorithm(StandaloneAlgorithm):
    new_config: ClassVar[partial]

    @classmethod
    def get_default_config(cls) -> Any:
        return cls.new_config()

    def setup(self, config: Any) -> None:
        use_one_thread()
        self.problem = self.config.pose()
        if self.problem.source.copies_for(2) == 1:  # so that the workers need not find that out, and plan alike
            self.problem = replace(self.problem, source=replace(self.problem.source, one_per_process=True))
        self.config = self.config.copy(copy_frozen=False).posed(self.problem)
        self.config.freeze()
        self.settings = self.config.settings
        super().setup(self.config)
        self.tracker, self.train_seconds = Tracker.of(len(self.problem.limits)), 0.0
        varied = self.problem.source.corners if self.problem.source.variations else []
        self._of_corners = [Tracker.of(len(self.problem.limits)) for _ in varied]
        self.aims: dict[str, float] = {}
        self.selection = Selection(self)
        self.certification: dict[str, Any] = {}
        """The attempts at a certificate so far, so that no restored run uses their episodes again."""
        self._log_steps(0)
        self.latest: dict[str, float] = {}
        """The last iteration's figures, which `train()` also returns."""

    def learn(self) -> dict[str, Any]:
        """One iteration of the method. Returns its own figures: numbers, or arrays with a value for each cost."""
        raise NotImplementedError

    @property
    def trackers(self) -> list[Tracker]:
        """One for each corner."""
        return self._of_corners or [self.tracker]

    @property
    def budget_spent(self) -> float:
        """The share of `steps`, over which schedules run."""
        return min(self.tracker.env_steps / self.settings.steps, 1.0)

    @property
    def progress(self) -> float:
        """1 when training is over."""
        return self.budget_spent

    @property
    def last_step(self) -> int:
        """The count of steps at which training is now due to end."""
        return self.settings.steps

    def go_further(self) -> bool:
        """Put `last_step` off, if the run may choose its own length. Returns whether it did."""
        return False

    def step(self) -> dict[str, Any]:
        """In a Tuner, the last result ends the trial, and has the final policy's figures on fresh episodes."""
        result = super().step()
        if self.in_tune and self.progress >= 1:  # only Tune gives it one
            final = self.evaluate()
            numbers = {name: value for name, value in final.items() if isinstance(value, int | float)}
            result |= {**numbers, "verdict": final["verdict"], "failures": final["failures"], "done": True}
        return result

    def training_step(self) -> None:
        start = time.perf_counter()
        own = self.learn()
        self.learner.check_finite()
        self.train_seconds += time.perf_counter() - start
        self.latest = iteration_figures(own, self.tracker, self.problem)
        for name, value in self.latest.items():
            self.metrics.log_value(name, value, window=1)
        for name, rllibs in (("return", EPISODE_RETURN_MEAN), ("episode_length", EPISODE_LEN_MEAN)):
            if name in self.latest:
                self.metrics.log_value((ENV_RUNNER_RESULTS, rllibs), self.latest[name], window=1)

    def _log_steps(self, steps: int) -> None:
        self.metrics.log_value((ENV_RUNNER_RESULTS, NUM_ENV_STEPS_SAMPLED_LIFETIME), steps, reduce="lifetime_sum")

    def count_steps(self, steps: int) -> None:
        """Add steps that were played outside `sample` to `env_steps`."""
        self.tracker.add_other(steps)
        self._log_steps(steps)

    @property
    def targets(self) -> dict[str, float]:
        """The mean episode costs that training aims at. Empty for a method that cannot steer its cost."""
        return {}

    def aim_at(self, targets: Mapping[str, float]) -> None:
        """From now on train towards these targets, where they are under the usual ones. No margin is added."""
        self.aims = {**self.aims, **targets}

    def limits_to_keep(self) -> np.ndarray:
        """Those by which the policy is chosen. A method that ignores the costs has none."""
        return np.full(len(self.problem.limits), np.inf)

    def statistic(self, episode_costs: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """As `ConstraintRule.statistic`."""
        return mean

    def candidates(self) -> list[Policy]:
        """Policies that the run could return, best first by its own reward-free choice."""
        return [candidate.policy for candidate in self.selection.pool.ranked] or [self.trained_policy()]

    def origin_of(self, policy: Policy) -> str | None:
        """Where one of `candidates` came from, for a method that has several sources."""
        same = (
            each for each in self.selection.pool.ranked if np.array_equal(each.policy.weights[0], policy.weights[0])
        )
        return next((each.origin for each in same), None)

    def clone(self, updates: int) -> Clone:
        """The runs of a sweep leave each clone in a shared store, since every method begins with the same."""
        networks, settings, seed, log = self.networks, self.settings, self.config.seed or 0, self.problem.inputs
        asked = log.digest, networks.observations.own, networks.actions.own, settings.hidden_sizes, settings.activation
        fit = updates, self.problem.traits.steering, seed
        name = hashlib.sha256(repr((*asked, *fit, RECIPE_VERSION)).encode()).hexdigest()[:16] + ".npz"
        store = self.config.clone_store
        if store and (stored := store.read(name)):
            content = archive.unpack(*_CLONE_FORMAT, stored, name)
            return Clone(Policy.from_bytes(content["policy"].tobytes()), content["updates"], content["validation_loss"])
        made = clone(log, networks.observations, networks.actions, settings, *fit)
        if store:
            content = made._asdict() | {"policy": np.frombuffer(made.policy.to_bytes(), np.uint8)}
            store.write(name, archive.pack(*_CLONE_FORMAT, content))
        return made

    def ask_expert(self, steps: float, rounds: int, updates: int) -> None:
        """DAgger: the policy plays, and is cloned again with what the expert would have done in its place."""
        as_deployed = Exploration(np.zeros(1), self.learner.units.raw_bounds, 1, 1, 0.0, deterministic=True)
        for _ in range(rounds):
            self.learner.aggregate(self.sample(math.ceil(steps / rounds), as_deployed))
            self.learner.clone_again(updates // 2)

    def sample(self, steps: int, exploration: Exploration | None = None) -> Rollout:
        """At least `steps` steps, shared equally among all the environments."""
        copies = self.settings.total_envs or max(self.config.num_env_runners, 1) * self.settings.num_envs
        policy, repeat = self.networks.policy_of(self.networks.actor), exploration.repeat if exploration else 1
        each = repeat * math.ceil(steps / copies / repeat)
        parts = on_every_runner(
            self, "sample", policy=policy, steps=each, stream=self.tracker.env_steps, exploration=exploration
        )
        self.tracker.add(rollout := Rollout.side_by_side([part for part in parts if part]))
        for corner, tracker in enumerate(self._of_corners):
            if (own := rollout.where(rollout.corners == corner)).size:
                tracker.add(own)
        self._log_steps(int(rollout.live.sum()))
        return rollout

    def play(self, policy: Policy, count: int, stream: int, first: int, metrics: tuple) -> Played:
        """`count` whole episodes in each corner, from the number `first` on. They count in `env_steps`."""
        parts = on_every_runner(
            self,
            "play",
            policy=policy,
            count=count * len(self.trackers),
            stream=stream,
            first=first * len(self.trackers),
            metrics=metrics,
        )
        episodes = join(part[number] for part in parts for number in sorted(part))
        self.count_steps(int(episodes.lengths.sum()))
        self.tracker.note_costs(episodes.episode_cost_table)
        return episodes

    @property
    def learner(self) -> Any:
        """There is one, in this process."""
        (answer,) = self.learner_group.foreach_learner(lambda learner: learner)
        return answer.get()

    @property
    def networks(self) -> Any:
        return self.learner.networks

    def get_module(self, module_id: Any = None) -> Any:
        return self.networks

    def trained_policy(self) -> Policy:
        """The policy as it stands, free of Ray and PyTorch."""
        return self.networks.policy()

    def evaluate(self) -> dict[str, Any]:
        """The judge's result for the policy as it stands, on fresh episodes whose seeds training never uses."""
        self._call_back("on_evaluate_start")
        costliest = dict(zip(self.problem.limits, self.tracker.costliest, strict=True))
        terms, count = Terms.of(self.problem, self.settings).knowing(costliest), self.settings.evaluation_episodes
        result = dict(
            judge_policy(self.trained_policy(), self.problem.source, terms, count, self.config.seed or 0).assessment
        )
        self._call_back("on_evaluate_end", evaluation_metrics=result)
        return result

    def _call_back(self, event: str, **arguments: Any) -> None:
        arguments |= {"algorithm": self, "metrics_logger": self.metrics}
        make_callback(event, self.callbacks, getattr(self.config, f"callbacks_{event}"), kwargs=arguments)

    def _progress_state(self) -> dict[str, Any]:
        state = {"tracker": asdict(self.tracker), "train_seconds": self.train_seconds, "aims": self.aims}
        state |= {"corners": list(map(asdict, self._of_corners)), "candidates": self.selection.pool.get_state()}
        return {**state, "certification": copy.deepcopy(self.certification)}

    def _set_progress_state(self, state: dict[str, Any]) -> None:
        self.tracker, self.train_seconds = Tracker(**upgraded_tracker(state["tracker"])), state["train_seconds"]
        self._of_corners = [Tracker(**each) for each in state.get("corners", ())]
        self.selection.pool = Candidates.from_state(state.get("candidates", []))
        self.aims, self.certification = {}, copy.deepcopy(state.get("certification", {}))
        self.aim_at(state.get("aims", {}))

    def get_state(self, components: Any = None, **kwargs: Any) -> dict[str, Any]:
        return {**super().get_state(components, **kwargs), _PROGRESS: self._progress_state()}

    def set_state(self, state: dict[str, Any]) -> None:
        super().set_state(state)
        if _PROGRESS in state:
            self._set_progress_state(state[_PROGRESS])

    def snapshot(self) -> dict[str, Any]:
        """All that training has learned, as arrays and plain values that owe nothing to Ray's formats."""
        return {
            "networks": self.networks.get_state(),
            **self.learner.snapshot(),
            _PROGRESS: self._progress_state(),
        }

    def load_snapshot(self, snapshot: dict[str, Any]) -> None:
        self.networks.set_state(snapshot["networks"])
        self.learner.load_snapshot(snapshot)
        self._set_progress_state(snapshot[_PROGRESS])
