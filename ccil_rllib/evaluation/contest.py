"""Choosing among clones by playing them."""

from collections.abc import Callable, Sequence

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.evaluation.episodes import join
from ccil_rllib.evaluation.exams import Exam, promise
from ccil_rllib.evaluation.resemblance import Yardstick

QUIET, LOUD = 0.25, 1.0
"""The shares of its exploration noise that a deployed policy may keep."""
_HANDICAP = 0.08
"""A loud policy must win by this much: noise is hard to steer."""
_ALIKE, _SPOILT = 0.8, 0.2
_SHARE, _EPISODES, _STEPS = 0.15, 64, 10_000
Entry = tuple[int, float]
"""A clone's number, and its share of noise."""


def episodes_allowed(steps: int, episode_length: float) -> int:
    """In a run of so many steps."""
    return int(min(_SHARE * steps, max(_EPISODES * episode_length, _STEPS)) / episode_length)


def most_clones(episodes: int) -> int:
    """That a contest of so many episodes can tell apart."""
    return max(episodes // 3, 1)


def hold_contest(
    clones: int,
    episodes: int,
    play: Callable[[Entry, range], Demonstrations],
    yardstick: Yardstick,
    targets: np.ndarray,
) -> dict[Entry, Exam]:
    """Half of the episodes go to all the clones, quiet. The rest go to the best two, and to the best one, loud.

    All meet the same numbered episodes. Returns those three, best first, or none if there are too few episodes.
    """
    if episodes < 4:
        return {}
    played: dict[Entry, list[Demonstrations]] = {}

    def rank(entries: Sequence[Entry], until: int) -> list[tuple[Entry, Exam]]:
        for entry in entries:
            parts = played.setdefault(entry, [])
            parts.append(play(entry, range(sum(len(part.lengths) for part in parts), until)))
        exams = [Exam.of(join(played[entry]), yardstick) for entry in entries]
        scores = promise(exams, targets) - [_HANDICAP * (noise == LOUD) for _, noise in entries]
        return [(entries[i], exams[i]) for i in np.argsort(-scores, kind="stable")]

    first = max(episodes // (2 * clones), 1)
    leaders = [entry for entry, _ in rank([(clone, QUIET) for clone in range(clones)], first)[:2]]
    left = episodes - first * (clones - len(leaders))
    finalists = [*leaders, (leaders[0][0], LOUD)]
    return dict(rank(finalists, max(left // len(finalists), first + 1)))


def noise_spoils(finalists: dict[Entry, Exam]) -> bool:
    """A clone is like the expert quiet, and far less so loud. Its noise is then its own error, not the expert's way."""
    return any(
        (quiet := finalists[clone, QUIET].resemblance) >= _ALIKE and exam.resemblance < quiet - _SPOILT
        for (clone, noise), exam in finalists.items()
        if noise == LOUD
    )
