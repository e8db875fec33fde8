"""How a simulator behaves, in a form that can be stored and compared. A changed data file counts; a comment does not.

Up to three new copies play the same seeded episodes under the same actions. A signal on which they agree is compared
step by step. Every signal is also compared by its episode totals, statistically, which is all that one that ignores the
seed allows.
"""

import base64
import contextlib
import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ccil_rllib.envs.batch import EnvBatch
from ccil_rllib.envs.simulators.exits import explained
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.play.inspection.fixed_play import as_one_number, fixed_actions, globals_restored, seed_globals
from ccil_rllib.play.loop import Episode, try_episode
from ccil_rllib.spaces.actions import Actions

VERSION = 1
OBSERVATION, REWARD, ENDING, COSTS = range(4)
"""The columns of a trace, which has a row for an episode's reset and for each of its steps."""
GOES_ON, TRUNCATED, TERMINATED, FAILED = range(4)
_COPIES = 3
_CAPS, _BUILT_IN_CAPS = (100, 2000, *[100] * 98), (40, 40)
"""The most steps of each episode."""
_MOST_STEPS = 5000
"""No episode begins after so many, for each copy and corner."""
_LARGEST = 1e30
_JUMP, _GROWTH = 1e-3, 1e3
"""A change is a relative error of _JUMP that comes at once. Rounding starts far smaller, and seldom grows
_GROWTH-fold in one step."""
_TIE = 1e-4
_SURE = 4.5
"""Standard errors. Chance gives so many less than once in 10,000 times."""


@dataclass(frozen=True, eq=False, repr=False)
class Fingerprint:
    spaces: dict[str, str]
    cost_names: list[str]
    caps: list[int]
    episodes: list[np.ndarray]
    """The traces of the first copy's."""
    replays: np.ndarray
    """For each signal, whether all copies agreed on it."""
    totals: np.ndarray
    """(copies, episodes, signals). The observation's is its mean, and the ending's is the episode's length.
    An episode in which the simulator failed has NaN."""
    costliest: dict[str, float]
    """For each cost, the most that an episode is known to have cost."""
    failure: str | None
    """The first error that the simulator raised."""

    @classmethod
    def take(cls, source: EnvSource, like: "Fingerprint | None" = None) -> "Fingerprint":
        """Build the copies one at a time. With `like` they play the episodes that it has."""
        source = source.with_episode_limits({})
        caps = like.caps if like else _BUILT_IN_CAPS if source.built_in else _CAPS
        most_steps = math.inf if like else _MOST_STEPS * len(source.corners)
        plays: list[list[np.ndarray]] = []
        failures: list[str] = []
        while len(plays) < (1 if source.built_in else _COPIES):
            with globals_restored(), explained(source.label):
                seed_globals(0)
                with contextlib.closing(source.make_batch(1, fresh=True, with_infos=True)) as envs:
                    traces = _play(envs, caps, most_steps, failures)
            caps, most_steps = caps[: len(traces)], math.inf
            # A copy that repeats an earlier one to the last digit stands for the rest, which spares a slow simulator.
            earlier = plays[0] if plays else like.episodes if like and like.exact else None
            repeats = earlier and all(map(np.array_equal, earlier, traces)) and not source.built_in
            plays += [traces] * (_COPIES - len(plays) if repeats else 1)
        actions = Actions.of(envs.action_space)
        spaces = {
            "number of observation values": str(envs.observation_space.shape[0]),
            "range of the actions": ", ".join(map("{:.5g} to {:.5g}".format, actions.low, actions.high)),
        }
        scale = _scale(plays[0])
        errors = [_errors(a, b, scale).max(0, initial=0) for play in plays for a, b in zip(plays[0], play, strict=True)]
        totals = np.array([list(map(_totals, play)) for play in plays], np.float32)
        highest = np.max([_least_costs(episode) for play in plays for episode in play], 0).clip(-_LARGEST)
        costliest = dict(zip(source.cost_names, highest.tolist(), strict=True))
        replays, failure = np.max(errors, 0) < _JUMP / _GROWTH, next(iter(failures), None)
        return cls(spaces, list(source.cost_names), list(caps), plays[0], replays, totals, costliest, failure)

    @property
    def exact(self) -> bool:
        """The simulator replays its episodes, so that the least change in them shows."""
        return bool(self.replays.all())

    def changes_in(self, source: EnvSource) -> list[str]:
        return self.differences(self.take(source, like=self))

    def differences(self, now: "Fingerprint") -> list[str]:
        """Return a phrase for each thing that differs, and none for the same simulator. Costs are matched by name.

        An episode is compared up to a failure on either side, so that mending a crash is no change.
        """
        if spaces := [key for key in self.spaces if self.spaces[key] != now.spaces[key]]:
            return [f"the {key} was {self.spaces[key]:.200}, and is now {now.spaces[key]:.200}" for key in spaces]
        names = [name for name in self.cost_names if name in now.cost_names]
        old, new = self._with_costs(names), now._with_costs(names)
        paired = [n for n, (a, b) in enumerate(zip(old.caps, new.caps, strict=False)) if a == b]
        before, after = old.totals[:, paired].astype(float), new.totals[:, paired].astype(float)
        sound = ~np.isnan(np.concatenate([before, after])).any((0, 2))
        before, after = before[:, sound], after[:, sound]
        changed = old._jumps(new) | {s for s in range(len(old.replays)) if _shifted(before[..., s], after[..., s])}
        labels = ["observations", "return", "length", *names]
        return [
            _phrase(labels[signal], signal, before[..., signal], after[..., signal])
            for signal in sorted(changed, reverse=True)
        ]

    def _with_costs(self, names: list[str]) -> "Fingerprint":
        kept = [*range(COSTS), *(COSTS + self.cost_names.index(name) for name in names)]
        episodes = [episode[:, kept] for episode in self.episodes]
        return replace(
            self, cost_names=names, episodes=episodes, replays=self.replays[kept], totals=self.totals[..., kept]
        )

    def _jumps(self, other: "Fingerprint") -> set[int]:
        """Return the signals that differ in the episodes which, where they first parted, did so at once.

        If others parted by degrees, the simulator magnifies rounding, and a contact can do that in one step. Then a few
        sudden ones show nothing.
        """
        scale, replays = np.maximum(_scale(self.episodes), _scale(other.episodes)), self.replays & other.replays
        sudden, gradual, pairs = [], 0, list(zip(self.episodes, other.episodes, strict=False))
        for ours, theirs in pairs:
            errors = _errors(ours, theirs, scale) * replays
            if ((worst := errors.max(1)) > _JUMP).any():
                step = np.argmax(worst > _JUMP)
                if worst[step] > _GROWTH * worst[:step].max(initial=0):
                    sudden.append(np.flatnonzero(errors.max(0) > _JUMP))
                else:
                    gradual += worst[worst > 0][0] < 10 * _JUMP / _GROWTH
        return set() if gradual and len(sudden) < len(pairs) / 2 else {int(s) for each in sudden for s in each}

    def to_json(self) -> dict[str, Any]:
        return {
            "version": VERSION,
            "spaces": self.spaces,
            "cost_names": self.cost_names,
            "replays": self.replays.tolist(),
            "costliest": self.costliest,
            "failure": self.failure,
            "caps": self.caps,
            "rows": list(map(len, self.episodes)),
            "steps": _packed(np.concatenate(self.episodes)),
            "totals": _packed(self.totals),
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any], name: object = "The simulator's fingerprint") -> "Fingerprint":
        """`name` is what error messages call it."""
        try:
            if (version := stored["version"]) <= VERSION:
                rows, replays = stored["rows"], np.array(stored["replays"], bool)
                episodes = np.split(_unpacked(stored["steps"]).reshape(sum(rows), len(replays)), np.cumsum(rows)[:-1])
                totals = _unpacked(stored["totals"]).reshape(-1, len(rows), len(replays))
                plain = {key: stored[key] for key in ("spaces", "cost_names", "caps", "costliest", "failure")}
                return cls(**plain, episodes=episodes, replays=replays, totals=totals)
        except (KeyError, TypeError, ValueError, zlib.error):
            raise UserError(f"{name} is damaged.") from None
        raise UserError(f"{name} has format version {version}. Upgrade ccil-rllib to read it.")


def _play(envs: EnvBatch, caps: Sequence[int], most_steps: float, failures: list[str]) -> list[np.ndarray]:
    """Return the traces of episodes under fixed actions. Why any of them failed is added to `failures`."""
    actions, traces = Actions.of(envs.action_space), []
    for number, cap in enumerate(caps):
        seed_globals(number)
        rows = iter(fixed_actions(actions, number, cap))
        episode = try_episode(envs, number, lambda _: next(rows, None))  # noqa: B023
        failures += filter(None, [episode.failure])
        traces.append(_trace(episode, len(envs.cost_names)))
        if sum(map(len, traces)) >= most_steps:
            break
    return traces


def _trace(episode: Episode, costs: int) -> np.ndarray:
    """A failure adds a last row of its own."""
    seen = len(episode.observations)
    trace = np.zeros((seen + bool(episode.failure), COSTS + costs))
    if seen:
        trace[:seen, OBSERVATION] = as_one_number(np.array(episode.observations))
        trace[1:seen, REWARD] = episode.rewards
        trace[1:seen, COSTS:] = np.reshape(episode.costs, (-1, costs))
    trace[-1, ENDING] = FAILED if episode.failure else TERMINATED if episode.terminated else episode.truncated
    return trace.clip(-_LARGEST, _LARGEST).astype(np.float32)


def _least_costs(trace: np.ndarray) -> np.ndarray:
    """Return what the episode is known to cost. Where steps can be negative, a part of it shows nothing."""
    costs, whole = trace[:, COSTS:], trace[-1, ENDING] in (TRUNCATED, TERMINATED)
    return np.where(whole | (costs.min(0) >= 0), costs.sum(0, dtype=float), -np.inf)


def _totals(episode: np.ndarray) -> np.ndarray:
    totals = episode.sum(0, dtype=float)
    totals[OBSERVATION], totals[ENDING] = totals[OBSERVATION] / len(episode), len(episode) - 1
    return totals * (np.nan if episode[-1, ENDING] == FAILED else 1)


def _scale(episodes: list[np.ndarray]) -> np.ndarray:
    scale = np.abs(np.concatenate(episodes)).mean(0, dtype=float)
    scale[OBSERVATION] = 1  # it is nearly a logarithm, so its errors are relative already
    return scale


def _errors(ours: np.ndarray, theirs: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Return the relative errors over the steps that both have taken without failing."""
    steps = min(len(episode) - (episode[-1, ENDING] == FAILED) for episode in (ours, theirs))
    ours, theirs = ours[:steps].astype(float), theirs[:steps].astype(float)
    return np.abs(ours - theirs) / (np.maximum(scale, np.maximum(np.abs(ours), np.abs(theirs))) + 1e-30)


def _shifted(before: np.ndarray, after: np.ndarray) -> bool:
    """Test two arrays of (copies, episodes) by their ranks. Only the same episode of each copy is compared.

    Copies that differ among themselves, as when each draws its site, are one draw each. They show nothing.
    """
    if not before.size:
        return False
    both, copies = np.concatenate([before, after]), len(before)
    gaps = both[:, None] - both[None]
    ranks = (np.sign(gaps) * (np.abs(gaps) > _TIE * np.abs(both).mean())).sum(1)
    shifts = ranks[copies:].mean(0) - ranks[:copies].mean(0)
    residuals = np.concatenate([side - side.mean(0) for side in (ranks[:copies], ranks[copies:])])
    spread = np.square(residuals.sum(1)).sum() / max(np.square(residuals).sum(), 1e-9)  # about 1 for like copies
    error = np.sqrt(max(np.square(shifts).sum(), 1.25 * np.square(residuals.sum(1)).sum() / 6))
    return bool(spread < 4 and abs(shifts.sum()) > _SURE * error)


def _phrase(label: str, signal: int, before: np.ndarray, after: np.ndarray) -> str:
    if signal == OBSERVATION:
        return "the observations differ"
    old, new = (f"{side.mean():.4g}" if side.size else "" for side in (before, after))
    if old == new:
        return f"the episodes' {'endings' if signal == ENDING else label} changed in places"
    return f"under fixed actions the mean {label} was {old}, and is now {new}"


def _packed(values: np.ndarray) -> str:
    return base64.b64encode(zlib.compress(values.astype("<f4").tobytes())).decode()


def _unpacked(text: str) -> np.ndarray:
    return np.frombuffer(zlib.decompress(base64.b64decode(text)), "<f4")
