"""Whether a simulator's episodes are independent draws, without which no number of them proves anything.

New copies play a few seeds over and over, each in an order of its own. Where an episode depends on its seed alone, that
settles it. Otherwise what is left over must be like noise: the same in no two copies, and at no two times.
"""

import contextlib
import itertools
from dataclasses import dataclass, field

import numpy as np

from ccil_rllib.envs.batch import EnvBatch
from ccil_rllib.envs.simulators.exits import explained
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.play.episodes import COPIES, Series
from ccil_rllib.play.inspection.fixed_play import as_one_number, fixed_actions
from ccil_rllib.play.inspection.generators import generator_states, shared_stream
from ccil_rllib.play.loop import Episode, try_episode
from ccil_rllib.play.outcomes import Outcomes
from ccil_rllib.policy.player import Copies
from ccil_rllib.spaces.actions import Actions
from ccil_rllib.verdict.statistics.dependence import CARRIED, COPIES_DIFFER, DRIFT, SHARED, alike, dependence

_SEEDS, _FIRST_SEED = 8, 2**31
"""They are among training's, which no test uses."""
_BRIEF_COPIES, _LONG_COPIES = 7, 4
_FEWEST, _EARLY, _USUAL, _MOST = 48, 96, 128, 400
"""Resets of one copy."""
_EARLY_CAP, _STEPS = 200, 50_000
_SEED_IT = "Call super().reset(seed=seed) in reset, and draw all randomness from self.np_random."
_CAUSES = {
    SHARED: "all copies meet the same events, whatever their seeds, as when each has a random generator of its own "
    f"with a fixed seed, or works through the same list of scenarios. {_SEED_IT}",
    COPIES_DIFFER: "its copies differ from each other, as when a site or a parameter is drawn when the simulator is "
    "built. Each copy is then one draw, however many episodes it plays. Draw it in reset, from self.np_random, or "
    "fix it with an argument.",
    DRIFT: "they drift as a copy plays on, as with wear or a counter that reset does not clear. So there is no one "
    "mean to prove. Let reset restore all state, or draw the wear there.",
    CARRIED: "each depends on the one before it, so reset does not clear all state. Let it restore everything that a "
    "step can change.",
}
_DRAWN_ON_IMPORT = (
    "copies in another process differ from these, as when a site or a parameter is drawn when its module is imported. "
    "A whole test is then one draw. Draw it in reset, from self.np_random, or fix it with an argument."
)


@dataclass(frozen=True)
class Finding:
    dependence: str | None
    """The cause and the fix, if the episodes are not independent."""
    costliest: dict[str, float]
    """Of the episodes that were played to find out."""
    follows_seed: bool = True
    """If not, it may draw from a module's generator, which would give every process the same episodes."""


def check_simulator(source: EnvSource) -> Finding:
    """Before there is a policy: a shorter look at each corner, under fixed actions."""
    found = [_Experiment(source.at(corner).with_episode_limits({}), None).run(_EARLY) for corner in source.corners]
    costliest = {name: max(each.costliest[name] for each in found) for name in found[0].costliest}
    cause = next((each.dependence for each in found if each.dependence), None)
    return Finding(cause, costliest, all(each.follows_seed for each in found))


def check_test(series: Series, outcomes: Outcomes, thorough: bool = True) -> Finding:
    """Play a test's policy on new copies: unless `thorough`, for no longer than it was tested."""
    resets = np.clip(_STEPS / outcomes.lengths.mean(), _USUAL, _MOST)
    return _Experiment(series.source, series).run(int(resets if thorough else np.clip(len(outcomes), _FEWEST, resets)))


def dependence_among(costs: np.ndarray, source: EnvSource) -> str | None:
    """`costs` are (episodes, costs), as a test plays them: by its copies in turn."""
    rounds = len(costs) // COPIES
    tables = () if source.built_in else (each[: rounds * COPIES].reshape(rounds, COPIES).T for each in costs.T)
    corners = np.arange(rounds * COPIES).reshape(rounds, COPIES).T % len(source.corners) if source.variations else None
    kind = next(filter(None, (dependence(table, corners) for table in (tables if rounds else ()))), None)
    return kind and _explained(source, _CAUSES[kind])


def _explained(source: EnvSource, cause: str) -> str:
    return f"The episodes of {source.label} are not independent: {cause}"


@dataclass
class _Experiment:
    source: EnvSource
    series: Series | None
    costs: list[np.ndarray] = field(default_factory=list)
    generators: tuple[list[dict[str, str]], ...] = field(default_factory=lambda: ([], []))
    """The first two copies' random generators, just after their first resets."""
    follows_seed: bool = True

    def run(self, resets: int) -> Finding:
        """The twelve tasks are known to follow their seeds."""
        if self.source.built_in:
            return Finding(None, {})
        cause = self._cause(resets - resets % _SEEDS)
        costliest = dict(zip(self.source.cost_names, np.max(self.costs, 0).tolist(), strict=True))
        return Finding(cause and _explained(self.source, cause), costliest, self.follows_seed)

    def _cause(self, resets: int) -> str | None:
        seeds, features = self._play(0, resets)
        brief = [self._play(copy, _SEEDS) for copy in range(1, 1 + _BRIEF_COPIES)]
        name = all(self.generators) and shared_stream(*self.generators)
        if name:
            return f"the random generator {name} gives every copy the same numbers, whatever their seeds. {_SEED_IT}"
        usual = features[np.argsort(seeds[:_SEEDS])]
        unusual = [_differs(theirs, usual[order]) for order, theirs in [(seeds, features), *brief]]
        self.follows_seed = not np.concatenate(unusual).any()
        if self.follows_seed:
            return _DRAWN_ON_IMPORT if self._differs_elsewhere(usual) else None
        if not unusual[0].any() and max(each.mean() for each in unusual) > 0.5:
            return _CAUSES[COPIES_DIFFER]
        count = min(max(_USUAL, 2 * _SEEDS * (1 + int(unusual[0].argmax()) // _SEEDS)), resets)
        plays = [(seeds, features), *(self._play(1 + _BRIEF_COPIES + n, count) for n in range(_LONG_COPIES))]
        groups, tables = (np.array([play[part][:count] for play in plays]) for part in (0, 1))
        kinds = {dependence(table, groups) for table in np.moveaxis(tables, 2, 0)}
        return next((_CAUSES[kind] for kind in (DRIFT, SHARED, COPIES_DIFFER, CARRIED) if kind in kinds), None)

    def _differs_elsewhere(self, usual: np.ndarray) -> bool:
        """A copy in a process of its own imports the simulator anew. One that cannot run there shows nothing."""
        if self.series or not self.source.code:
            return False
        with contextlib.suppress(UserError):
            order, features = self._play(_SEEDS, _SEEDS, apart=True)
            return bool(_differs(features, usual[order]).mean() > 0.5)
        return False

    def _play(self, copy: int, count: int, apart: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Let a new copy play. Returns each episode's seed, and its features as (episodes, features)."""
        rng = np.random.default_rng(copy)
        seeds = np.concatenate([rng.permutation(_SEEDS) for _ in range(count // _SEEDS)])
        seeds[:_SEEDS] = np.roll(np.arange(_SEEDS), copy)  # so that copies start on different seeds
        with explained(self.source.label):
            envs = self.source.make_batch(1, fresh=True, with_infos=True, apart=apart)
            with contextlib.closing(envs):
                return seeds, np.array([self._features(self._episode(envs, copy, int(seed))) for seed in seeds])

    def _episode(self, envs: EnvBatch, copy: int, seed: int) -> Episode:
        """Play the series' policy, or without one the start of an episode under the seed's fixed actions."""
        series, steps = self.series, itertools.count()
        player = series and series.policy.player(Copies.of(envs), series.likeliest)
        script = iter(() if player else fixed_actions(Actions.of(envs.action_space), seed, _EARLY_CAP))

        def act(row: np.ndarray) -> np.ndarray | None:
            if not next(steps):
                if copy < 2 and len(self.generators[copy]) < 4:
                    self.generators[copy].append(generator_states(envs.envs[0]))
                if player:
                    player.begin(0, np.random.default_rng(seed))
            return player.act(row[None])[0] if player else next(script, None)

        return try_episode(envs, _FIRST_SEED + seed, act)

    def _features(self, episode: Episode) -> np.ndarray:
        """Give its first and mean observations, its length and its costs, or NaN if it failed. Also note its costs."""
        costs = np.reshape(episode.costs, (-1, len(self.source.cost_names)))
        known = episode.terminated or episode.truncated or (costs >= 0).all(0)  # a part may be refunded later
        self.costs.append(np.where(known, costs.sum(0), -np.inf))
        if episode.failure:
            return np.full(3 + costs.shape[1], np.nan)
        seen = as_one_number(np.array(episode.observations))
        return np.r_[seen[0], seen.mean(), len(seen), costs.sum(0)]


def _differs(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """For each episode. One that failed shows nothing."""
    return (~alike(ours, theirs) & ~np.isnan(ours + theirs)).any(1)
