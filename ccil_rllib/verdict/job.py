"""How much of the expert's job an episode gets done, from about 0 for doing nothing to about 1, with no reward.

The job is whatever sets the demonstrations apart from unskilled episodes in the same simulator. Each signal is averaged
over an episode, and scaled so that unskilled play has 0 and the expert 1. Signals count by how clearly they tell the
two apart. This is done twice: against idling, which gives the effort, and against the best of all unskilled play, which
gives the skill. An episode gets the lesser of the two, and then loses for a fall, a wrong ending or a slow pace.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.play.unskilled import BLIND, IDLE, RANDOM

_SEEN, _HOLDING, _ACTED, _TIMED = range(4)
"""The sorts of signal."""
_PHASES, _HELD, _TAIL = 8, 2, 0.05
_FAINT, _CLEAR = 0.7, 1.5
"""Gaps, in standard deviations of an episode. A faint signal counts only beside a clear one."""
_NOISE = 0.05
"""No episode's mean is taken to be steadier than this many standard deviations of a step."""
_LEAST_GAP = 0.5
"""Unskilled play that gets most of the way from idling to the expert keeps some credit for that."""
_BY_CHANCE = 0.7
"""If random play makes this much of the effort, the job may need no skill."""
_MOST = 1.2
"""Nothing earns more than this, so that overdoing one thing does not make up for leaving another undone."""
_UNFINISHED = 0.4
"""The credit for an episode that runs out of time where the expert's reach an end."""


@dataclass(frozen=True, eq=False)
class Job:
    """What is kept of the demonstrations and of unskilled play, to measure episodes with."""

    origin: np.ndarray
    gain: np.ndarray
    """These two standardise an observation. The gain is 0 for a column that never varies."""
    tails: np.ndarray
    """(2, observations): the expert is seldom under the first row or over the second."""
    course: np.ndarray
    """(phases, observations): the expert's mean in each part of an episode."""
    held: np.ndarray
    """(observations, directions): those in which the expert keeps much nearer its course than unskilled play does."""
    cues: np.ndarray
    """(observations, actions): how the expert's actions follow what it sees, as far as that is linear."""
    length: float
    aspects: list[np.ndarray] = field(default_factory=list)
    """The effort and the skill, each (3, signals): unskilled play's mean, the expert's less that, and the weight."""
    goal: np.ndarray | None = None
    """(2, observations): the range of a good last observation, in a task that has an end of its own."""
    unfinished: float = 1.0
    pace: float = 1.0
    """The power of an episode's duration that its value has: 1 where lasting is good, and negative with a goal."""
    expert: float = 1.0
    """The demonstrations' own mean, by which values are divided."""
    telling: bool = True
    """It is false if even idling gets over half, so that the measure shows little."""

    @classmethod
    def of(cls, demos: Demonstrations, unskilled: Mapping[str, Demonstrations], timed: bool) -> "Job":
        """Work the job out. Without any unskilled episodes, only lengths and endings count.

        `timed` is true if the demonstrations run until the time is up, and so have no end of their own.
        """
        unskilled = unskilled or {"": demos}
        played = np.concatenate([each.observations for each in unskilled.values()], dtype=float)
        demos = demos.first_columns(played.shape[1])  # without an action mask
        shown, length = demos.observations.astype(float), float(demos.lengths.mean())
        origin, spread = shown.mean(0), np.maximum(shown.std(0), played.std(0))
        rounding = (1e-12 if demos.precise else 1e-6) * np.abs(origin)
        gain = 1 / np.where(spread > rounding, spread, np.inf)
        rows, phases = (shown - origin) * gain, _phases(demos, length)
        course = np.array([rows[np.abs(phases - n) == np.abs(phases - n).min()].mean(0) for n in range(_PHASES)])
        cues = np.linalg.solve(rows.T @ rows + 0.01 * len(rows) * np.eye(len(gain)), rows.T @ demos.actions)
        job = cls(origin, gain, np.quantile(rows, [_TAIL, 1 - _TAIL], axis=0), course, np.empty(0), cues, length)

        ours, theirs = (np.vstack(list(map(job._off_course, each))) for each in ([demos], unskilled.values()))
        squares = theirs.T @ theirs / len(theirs), ours.T @ ours / len(ours) + 1e-3 * np.eye(len(gain))
        held = scipy.linalg.eigh(*squares)[1][:, -_HELD:]
        job = replace(job, held=held / np.median(np.abs(ours @ held), 0).clip(0.1))  # in units of its usual straying

        brief = {kind for kind, each in unskilled.items() if each.lengths.mean() < length / 2}
        if not timed:
            last, margin = shown[demos.last_steps], shown.std(0) + 0.1 * spread
            margin[(last.std(0) > shown.std(0) / 2) | (gain == 0)] = np.inf  # the end does not fix these columns
            goal = np.array([last.min(0) - margin, last.max(0) + margin])
            reached = {kind for kind, each in unskilled.items() if _arrived(each, goal).mean() > 1 / 3}
            if not reached & (brief | {RANDOM}):
                job = replace(job, goal=goal, pace=-0.5, unfinished=1.0 if demos.terminated is None else _UNFINISHED)
                demos = replace(demos, terminated=None)
            elif (
                not reached & brief
            ):  # anything gets there in time, so the ending shows nothing. Otherwise it is a fall
                job = replace(job, pace=0.0)

        def against(usable: np.ndarray, *kinds: str) -> list[np.ndarray]:
            others = [unskilled[kind] for kind in kinds if kind in unskilled and (kind not in brief or len(kinds) == 1)]
            return job._aspect(demos, others, usable) if others else []

        size, actions = len(gain), demos.actions.shape[1]
        sort = np.repeat([_SEEN, _HOLDING, _ACTED, _TIMED], [3 * size, job.held.shape[1], actions, actions])
        for effort, skill in ((sort == _SEEN, sort <= _HOLDING), (sort == _ACTED, sort >= _ACTED)):
            job = replace(job, aspects=against(effort, IDLE))
            beyond = against(skill, IDLE, RANDOM, BLIND)
            if not beyond and job.values(unskilled.get(RANDOM, demos)).mean() < _BY_CHANCE:  # it can be done blind
                beyond = against(skill, IDLE, RANDOM)
            job = replace(job, aspects=job.aspects + beyond)
            if job.aspects:  # actions count only where the observations show nothing
                break
        expert, idle = (float(job.values(each).mean()) for each in (demos, next(iter(unskilled.values()))))
        return replace(job, expert=expert or 1.0, telling=idle < expert / 2)

    def values(self, episodes: Demonstrations) -> np.ndarray:
        """Give one value for each of these whole episodes."""
        means = _means(self._signals(episodes), episodes)
        shares = [((means - zero) / gap).clip(-0.2, _MOST) @ weight for zero, gap, weight in self.aspects]
        done = np.min(shares, 0).clip(0) if shares else 1.0
        if self.goal is not None:
            done = np.where(_ended(episodes), _arrived(episodes, self.goal), self.unfinished * done)
        return done * np.minimum((episodes.lengths / self.length) ** self.pace, _MOST) / self.expert

    def _rows(self, episodes: Demonstrations) -> np.ndarray:
        return (episodes.observations[:, : len(self.gain)] - self.origin) * self.gain

    def _off_course(self, episodes: Demonstrations) -> np.ndarray:
        return self._rows(episodes) - self.course[_phases(episodes, self.length)]

    def _signals(self, episodes: Demonstrations) -> np.ndarray:
        """Give (steps, signals): each observation, whether it is in either tail, how well the course is held, each
        action, and each action times its cue."""
        rows, straying = self._rows(episodes), np.square(self._off_course(episodes) @ self.held)
        holding = -np.log1p(np.sqrt(straying[:, ::-1].cumsum(1)))  # in the best direction, and then in both
        timing = episodes.actions * (rows @ self.cues)
        return np.hstack([rows, rows < self.tails[0], rows > self.tails[1], holding, episodes.actions, timing])

    def _aspect(self, demos: Demonstrations, others: list[Demonstrations], usable: np.ndarray) -> list[np.ndarray]:
        """Weigh the signals in which the expert is clearly beyond all the others, if there are any."""
        steps = [self._signals(each) for each in (demos, *others)]
        shown, *played = map(_means, steps, (demos, *others))
        least = np.square(_NOISE * np.vstack(steps).std(0)) + 1e-18
        gaps = np.array([shown.mean(0) - each.mean(0) for each in played])
        noise = np.sqrt([shown.var(0) + each.var(0) + least for each in played])
        side = np.sign(gaps[0])
        side[len(self.gain) : -2 * self.cues.shape[1]] = 1  # for the tails and the course, only more is better
        clarity = usable * (side * gaps / noise).min(0)
        gap = side * np.maximum((side * gaps).min(0), _LEAST_GAP * (side * gaps).max(0))
        weights = np.where(clarity > _FAINT, clarity, 0) ** 3 * (clarity.max() > _CLEAR)
        if not weights.any():
            return []
        return [np.array([shown.mean(0) - gap, np.where(weights > 0, gap, 1), weights / weights.sum()])]


def _ended(episodes: Demonstrations) -> np.ndarray:
    """A log that does not say is taken to have reached its ends."""
    return np.ones(len(episodes.lengths), bool) if episodes.terminated is None else episodes.terminated


def _arrived(episodes: Demonstrations, goal: np.ndarray) -> np.ndarray:
    last = episodes.observations[episodes.last_steps, : goal.shape[1]]
    return _ended(episodes) & ((last >= goal[0]) & (last <= goal[1])).all(1)


def _phases(episodes: Demonstrations, length: float) -> np.ndarray:
    steps = np.arange(len(episodes.actions)) - episodes.starts.repeat(episodes.lengths)
    return np.minimum(steps * _PHASES // length, _PHASES - 1).astype(int)


def _means(signals: np.ndarray, episodes: Demonstrations) -> np.ndarray:
    return np.add.reduceat(signals, episodes.starts) / episodes.lengths[:, None]
