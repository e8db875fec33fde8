"""Exploration noise: held for several steps, since one step's hardly moves a slow system, and lowered to deploy."""

import copy
import math

import numpy as np

from ccil_rllib.learning.actor import Actor

_STILL_ALIKE = 0.45
_HOLDS_IN_AN_EPISODE = 40


def with_noise(actor: Actor, share: float) -> Actor:
    """A copy with this share of the noise: narrower Gaussians, and sharper choices."""
    actor = copy.deepcopy(actor)
    last = actor.network.linears[-1]
    log_std = getattr(actor, "log_std", last.bias[:0])
    log_std.data += math.log(share)
    last.weight.data[len(log_std) :] /= share
    last.bias.data[len(log_std) :] /= share
    return actor


def hold_steps(actions: np.ndarray, lengths: np.ndarray, most: int) -> int:
    """For as long as the expert's own actions stay correlated."""
    actions = actions[:, np.ptp(actions, axis=0) > 0]
    if not actions.size:
        return 1
    actions = (actions - actions.mean(0)) / actions.std(0)
    most = max(min(most, int(lengths.mean() // _HOLDS_IN_AN_EPISODE)), 1)
    apart = (lag - 1 for lag in range(2, most + 1) if (actions[lag:] * actions[:-lag]).mean() < _STILL_ALIKE)
    return next(apart, most)


def copies_holds(hold: int, copies: int) -> np.ndarray:
    """Every other copy holds nothing, as a deployed policy does not: held noise shakes a policy loose where it would
    stick, and training must meet those places too."""
    return np.resize([hold, 1], copies)


def hold_starts(ended: np.ndarray, holds: np.ndarray) -> np.ndarray:
    """For each of (steps, copies), the step at which its noise was drawn, or else its episode began."""
    steps = np.arange(len(ended))[:, None]
    return np.maximum.accumulate(np.where((steps % holds == 0) | np.roll(ended, 1, axis=0), steps, 0), axis=0)


def look_ahead(signals: np.ndarray, ended: np.ndarray, steps: int, gamma: float) -> tuple[np.ndarray, np.ndarray]:
    """From each step: the discounted sum of signals over `steps` steps, or up to the end of its episode or of the
    batch, and the last step in that sum. `signals` is (steps, copies, signals)."""
    now = np.arange(len(ended))[:, None]
    ends = np.minimum.accumulate(np.where(ended, now, len(ended) - 1)[::-1], axis=0)[::-1]
    last, sums = np.minimum(now + steps - 1, ends), np.zeros(signals.shape)
    for ahead in range(min(steps, len(ended))):
        rest = len(ended) - ahead
        sums[:rest] += gamma**ahead * signals[ahead:] * (now + ahead <= last)[:rest, :, None]
    return sums, last
