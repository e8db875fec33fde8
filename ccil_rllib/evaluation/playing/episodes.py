"""Whole, seeded episodes of a policy, for evaluation and for demonstrations."""

import contextlib
import traceback
from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import gymnasium
import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.envs.actions import Actions
from ccil_rllib.envs.batch import EnvBatch
from ccil_rllib.envs.observations import Observations
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import TrainingError, UserError
from ccil_rllib.evaluation.playing.rollout import check_finite
from ccil_rllib.evaluation.playing.seeds import Purpose, episode_seed
from ccil_rllib.policy.policy import Policy

COPIES = 10
MAX_EPISODE_STEPS = 100_000


@dataclass
class _Episode:
    number: int | None
    """None for a throwaway one, on which a copy idles when it has no other left."""
    rng: np.random.Generator
    steps: list[tuple] = field(default_factory=list)


@dataclass(frozen=True)
class Series:
    """Numbered episodes. Each has a random stream of its own, for its seed and for the policy's noise."""

    policy: Policy
    source: EnvSource
    seed: int
    purpose: Purpose = "evaluation"
    deterministic: bool = False
    stream: int = 0
    """Series that differ in this have independent episodes."""
    fresh: bool = False
    """Its copies of the environment are newly built, and owe nothing to training."""

    def rng(self, number: int) -> np.random.Generator:
        return _stream(self.seed, self.stream, number)

    def episode_seed(self, number: int) -> int:
        return episode_seed(self.purpose, self.rng(number))

    def play(self, queues: Sequence[Iterator[int]]) -> Generator[tuple[int, Demonstrations], None, None]:
        """One copy of the environment plays each queue of numbers. Yields the episodes as they end."""
        policy, spare = self.policy, np.random.default_rng(self.seed)

        def begin(copy: int) -> tuple[_Episode, np.ndarray]:
            number = next(queues[copy], None)
            episode = _Episode(number, spare if number is None else self.rng(number))
            return episode, envs.reset(copy, episode_seed(self.purpose, episode.rng))

        with _failures_named(), contextlib.closing(self.source.make_batch(len(queues), self.fresh)) as envs:
            columns = input_columns(policy, envs)
            running, first = map(list, zip(*map(begin, range(envs.size)), strict=True))
            observations = np.array(first)
            while any(episode.number is not None for episode in running):
                inputs = observations.take(columns, axis=1)
                noise = None if self.deterministic else np.array([policy.noise(episode.rng) for episode in running])
                actions = policy.actions.to_env(policy.raw_actions(inputs, noise))
                step = envs.step(actions)
                check_finite(step)
                observations = step.observations
                for i, episode in enumerate(running):
                    episode.steps.append((inputs[i], actions[i], step.costs[i], step.rewards[i]))
                    if step.terminated[i] or step.truncated[i]:
                        if episode.number is not None:
                            yield episode.number, self._whole(episode, step.terminated[i], observations[i, columns])
                        running[i], observations[i] = begin(i)
                    elif len(episode.steps) >= MAX_EPISODE_STEPS:
                        raise UserError(
                            f"An episode of {self.source.label} has not ended after {MAX_EPISODE_STEPS:,} steps. "
                            "Give the environment a time limit, such as gymnasium.wrappers.TimeLimit."
                        )

    def _whole(self, episode: _Episode, terminated: bool, final: np.ndarray) -> Demonstrations:
        """One episode cannot show whether float32 would lose a signal, but none of a built-in task's is that faint."""
        seen, taken, costs, rewards = map(np.array, zip(*episode.steps, strict=True))
        precise = not self.source.built_in
        return Demonstrations(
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


def join(episodes: Iterable[Demonstrations]) -> Demonstrations:
    """Episodes that `Series.play` gave."""
    parts = list(episodes)
    names = "observations", "actions", "costs", "lengths", "terminated", "rewards", "final_observations"
    arrays: dict[str, Any] = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
    return Demonstrations(**arrays, cost_names=parts[0].cost_names)


def input_columns(policy: Policy, envs: EnvBatch | gymnasium.Env) -> np.ndarray:
    """Those that the policy reads: all, but for budgets that it was not trained with."""
    layout, actions = Observations.of(envs.observation_space), Actions.of(envs.action_space)
    sizes, own = (layout.own_size, actions.outputs), (policy.observations.own_size, policy.actions.outputs)
    if sizes != own:
        raise UserError(
            f"The policy maps {own[0]} observation values to {own[1]} action values, "
            f"but the environment has {sizes[0]} and {sizes[1]}."
        )
    if not np.array_equal(actions.whole, policy.actions.whole):
        raise UserError(f"The policy's actions are in {policy.actions.own}, but the environment's in {actions.own}.")
    if missing := [name for name in policy.episode_limits if name not in layout.episode_limits]:
        raise UserError(f"The policy reads what is left of its {missing[0]} budget, so it needs that cost.")
    return layout.columns_for(policy.observations)


def run_episodes(
    policy: Policy, source: EnvSource, count: int, seed: int, purpose: Purpose, deterministic: bool = False
) -> Demonstrations:
    """All run to their end, so short ones are not favoured."""
    queues = [iter(range(count))] * min(count, source.copies_for(COPIES))
    played = dict(Series(policy, source, seed, purpose, deterministic).play(queues))
    return join(played[number] for number in range(count))
