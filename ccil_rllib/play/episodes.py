"""Whole, seeded episodes of a policy, for evaluation and for demonstrations."""

import contextlib
import traceback
from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import TrainingError, UserError
from ccil_rllib.play.own_metrics import Metric
from ccil_rllib.play.rollout import check_finite
from ccil_rllib.play.seeds import Purpose, episode_seed
from ccil_rllib.policy.player import Agent, Copies

COPIES = 10
MAX_EPISODE_STEPS = 100_000


@dataclass
class _Episode:
    number: int | None
    """None for a throwaway one, on which a copy idles when it has no other left."""
    rng: np.random.Generator
    steps: list[tuple] = field(default_factory=list)
    reported: list[list[float | None]] = field(default_factory=list)
    """Each step's value of each metric."""


@dataclass(frozen=True, eq=False, repr=False)
class Played(Demonstrations):
    metrics: dict[str, np.ndarray] = field(default_factory=dict)
    """One value for each episode."""


@dataclass(frozen=True)
class Series:
    """Numbered episodes. Each has a random stream of its own, for its seed and for the policy's noise."""

    policy: Agent
    source: EnvSource
    seed: int
    purpose: Purpose = "evaluation"
    deterministic: bool = False
    stream: int = 0
    """Series that differ in this have independent episodes."""
    fresh: bool = False
    """Its copies of the environment are newly built, and owe nothing to training."""
    metrics: tuple[Metric, ...] = ()

    def rng(self, number: int) -> np.random.Generator:
        return _stream(self.seed, self.stream, number)

    def episode_seed(self, number: int) -> int:
        return episode_seed(self.purpose, self.rng(number))

    def play(self, queues: Sequence[Iterator[int]]) -> Generator[tuple[int, Played], None, None]:
        """One copy of the environment plays each queue of numbers. Yields the episodes as they end."""
        spare, with_infos = np.random.default_rng(self.seed), bool(self.metrics) or self.policy.reads_simulator

        def begin(copy: int) -> tuple[_Episode, np.ndarray]:
            number = next(queues[copy], None)
            episode = _Episode(number, spare if number is None else self.rng(number))
            seed = self.source.seed_of(episode_seed(self.purpose, episode.rng), copy if number is None else number)
            observation = envs.reset(copy, seed)
            player.begin(copy, episode.rng)
            return episode, observation

        with _failures_named(), contextlib.closing(self.source.make_batch(len(queues), self.fresh, with_infos)) as envs:
            player = self.policy.player(Copies.of(envs), self.deterministic)
            running, first = map(list, zip(*map(begin, range(envs.size)), strict=True))
            observations, columns = np.array(first), player.columns
            while any(episode.number is not None for episode in running):
                inputs, actions = observations.take(columns, axis=1), player.act(observations)
                step = envs.step(actions)
                check_finite(step)
                observations = step.observations
                for i, episode in enumerate(running):
                    episode.steps.append((inputs[i], actions[i], step.costs[i], step.rewards[i]))
                    if self.metrics:
                        episode.reported.append([metric.read(envs.infos[i]) for metric in self.metrics])
                    if step.terminated[i] or step.truncated[i]:
                        if episode.number is not None:
                            yield episode.number, self._whole(episode, step.terminated[i], observations[i, columns])
                        running[i], observations[i] = begin(i)
                    elif len(episode.steps) >= MAX_EPISODE_STEPS:
                        raise UserError(
                            f"An episode of {self.source.label} has not ended after {MAX_EPISODE_STEPS:,} steps. "
                            "Give the environment a time limit, such as gymnasium.wrappers.TimeLimit."
                        )

    def _whole(self, episode: _Episode, terminated: bool, final: np.ndarray) -> Played:
        """One episode cannot show whether float32 would lose a signal, but none of a built-in task's is that faint."""
        seen, taken, costs, rewards = map(np.array, zip(*episode.steps, strict=True))
        precise = not self.source.built_in
        reported = zip(self.metrics, zip(*episode.reported, strict=True), strict=True)
        return Played(
            metrics={metric.name: np.array([metric.of(values)]) for metric, values in reported},
            observations=seen if precise else seen.astype(np.float32),
            actions=taken,
            costs=costs,
            lengths=np.array([len(seen)]),
            terminated=np.array([terminated]),
            rewards=rewards,
            final_observations=final[None],
            cost_names=self.source.cost_names,
            precise=precise,
        )


def _stream(seed: int, stream: int, number: int) -> np.random.Generator:
    return np.random.default_rng([seed, number, stream])


def episode_seeds(seed: int, stream: int, count: int) -> list[int]:
    """Of the first episodes of a series that evaluates."""
    return [episode_seed("evaluation", _stream(seed, stream, number)) for number in range(count)]


@contextlib.contextmanager
def _failures_named() -> Iterator[None]:
    try:
        yield
    except (TrainingError, UserError, MemoryError):
        raise
    except Exception as error:
        where = traceback.extract_tb(error.__traceback__)[-1]
        raise TrainingError(
            f"An episode raised {type(error).__name__}: {error} ({where.filename}, line {where.lineno})."
        ) from error


def join(episodes: Iterable[Played]) -> Played:
    """Episodes that `Series.play` gave."""
    parts = list(episodes)
    names = "observations", "actions", "costs", "lengths", "terminated", "rewards", "final_observations"
    arrays: dict[str, Any] = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
    metrics = {name: np.concatenate([part.metrics[name] for part in parts]) for name in parts[0].metrics}
    return Played(**arrays, cost_names=parts[0].cost_names, metrics=metrics)


def run_episodes(
    policy: Agent,
    source: EnvSource,
    count: int,
    seed: int,
    purpose: Purpose,
    deterministic: bool = False,
    metrics: tuple[Metric, ...] = (),
) -> Played:
    """`count` in each corner. All run to their end, so short ones are not favoured."""
    count *= len(source.corners)
    queues = [iter(range(count))] * min(count, source.copies_for(COPIES))
    played = dict(Series(policy, source, seed, purpose, deterministic, metrics=metrics).play(queues))
    return join(played[number] for number in range(count))
