"""Whole, seeded episodes of a policy, for evaluation and for demonstrations."""

import contextlib
import traceback
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.envs.batch import EnvBatch
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import TrainingError, UserError
from ccil_rllib.play.loop import Episode, play
from ccil_rllib.play.own_metrics import Metric
from ccil_rllib.play.seeds import Purpose, episode_seed
from ccil_rllib.policy.player import Agent, Copies
from ccil_rllib.policy.policy import Policy

COPIES = 10
"""So many copies of a simulator play side by side. Episode n is always played by copy n % COPIES."""


@dataclass(frozen=True, eq=False, repr=False)
class Played(Demonstrations):
    """Episodes with their steps, and with one value of each of the user's metrics for each episode."""

    metrics: dict[str, np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True)
class Series:
    """Numbered episodes. Each has a random stream of its own, for its seed and for the policy's noise."""

    policy: Agent
    source: EnvSource
    seed: int
    purpose: Purpose = "evaluation"
    deterministic: bool | None = None
    """The form to play. None is the one that the policy is deployed in."""
    stream: int = 0
    """Series that differ in this have independent episodes."""
    fresh: bool = False
    """Its copies of the environment are newly built, and owe nothing to training."""
    metrics: tuple[Metric, ...] = ()

    @property
    def likeliest(self) -> bool:
        """Whether the likeliest action is taken."""
        if self.deterministic is None:
            return isinstance(self.policy, Policy) and self.policy.deterministic
        return self.deterministic

    @property
    def form(self) -> str:
        return self.policy.form(self.likeliest)

    @property
    def tested(self) -> Agent:
        """The policy, with the form and the budgets that it has in this series as its own."""
        if isinstance(self.policy, Policy):
            return self.policy.as_tested(self.likeliest, self.source.episode_limits)
        return self.policy

    def episode_seed(self, number: int) -> int:
        return episode_seed(self.purpose, _stream(self.seed, self.stream, number))

    def play(self, queues: Sequence[Iterator[int]]) -> Generator[tuple[int, Played], None, None]:
        """One copy of the environment plays each queue of numbers. Yields the episodes as they end."""
        with_infos = bool(self.metrics) or self.policy.reads_simulator
        with _failures_named(), contextlib.closing(self.source.make_batch(len(queues), self.fresh, with_infos)) as envs:
            yield from self.play_in(envs, queues)

    def play_in(
        self, envs: EnvBatch, queues: Sequence[Iterator[int]], watch: Callable[[Episode], None] = lambda episode: None
    ) -> Iterator[tuple[int, Played]]:
        """Do the same in a batch that the caller made, and call `watch` after each step."""
        player = self.policy.player(Copies.of(envs), self.likeliest)

        def start(number: int) -> Episode:
            rng = _stream(self.seed, self.stream, number)
            return Episode(self.source.seed_of(episode_seed(self.purpose, rng), number), (number, rng, []))

        def on_reset(copy: int, episode: Episode) -> None:
            player.begin(copy, episode.tag[1] if episode.tag else np.random.default_rng(0))

        def on_step(copy: int, episode: Episode) -> None:
            watch(episode)
            if self.metrics and episode.tag:
                episode.tag[2].append([metric.read(envs.infos[copy]) for metric in self.metrics])

        for episode in play(envs, [map(start, queue) for queue in queues], player.act, on_reset, on_step):
            number, _, reported = episode.tag
            columns = zip(self.metrics, zip(*reported, strict=True), strict=True)
            metrics = {metric.name: np.array([metric.of(values)]) for metric, values in columns}
            yield number, as_played(episode, self.source, player.columns, metrics)


def as_played(episode: Episode, source: EnvSource, columns: np.ndarray, metrics: dict[str, np.ndarray]) -> Played:
    """Give one episode as arrays, with only these columns of its observations."""
    seen = np.array(episode.observations)[:, columns]
    precise = not source.built_in  # no built-in task has a signal so faint that float32 would lose it
    return Played(
        metrics=metrics,
        observations=seen[:-1] if precise else seen[:-1].astype(np.float32),
        actions=np.array(episode.actions),
        costs=np.array(episode.costs),
        lengths=np.array([len(episode.actions)]),
        terminated=np.array([episode.terminated]),
        rewards=np.array(episode.rewards),
        final_observations=seen[-1:],
        cost_names=source.cost_names,
        precise=precise,
    )


def _stream(seed: int, stream: int, number: int) -> np.random.Generator:
    return np.random.default_rng([seed, number, stream])


def episode_seeds(seed: int, stream: int, count: int) -> list[int]:
    """Give the seeds of the first episodes of a series that evaluates."""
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
    """Lay episodes that `Series.play` gave end to end."""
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
    deterministic: bool | None = None,
    metrics: tuple[Metric, ...] = (),
) -> Played:
    """Play `count` episodes in each corner. All run to their end, so short ones are not favoured."""
    count *= len(source.corners)
    copies = min(count, source.copies_for(COPIES))
    queues = [iter(range(copy, count, copies)) for copy in range(copies)]
    played = dict(Series(policy, source, seed, purpose, deterministic, metrics=metrics).play(queues))
    return join(played[number] for number in range(count))
