"""How a simulator behaves, in a form that can be stored and compared. A changed data file counts; a comment does not.

Three new copies play the same seeded episodes under the same actions. A signal on which they agree is compared step by
step. Every signal is also compared by its episode totals, statistically, which is all that one that ignores the seed
allows.
"""

import base64
import contextlib
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ccil_rllib.envs import trial
from ccil_rllib.envs.actions import Actions
from ccil_rllib.envs.fixed_play import globals_restored, play_fixed, seed_globals
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError

VERSION = 1
_COPIES = 3
_CAPS, _BUILT_IN_CAPS = (100, 2000, *[100] * 98), (40, 40)
_MOST_STEPS, _SECONDS = 5000, 4.0
"""For each copy. A slow simulator gets a shorter fingerprint."""
_OBSERVATION, _REWARD, _ENDING, _COSTS = range(4)
_JUMP, _GROWTH = 1e-3, 1e3
"""A change is a relative error of _JUMP that comes at once. Rounding starts far smaller, and even in a chaotic
simulator it does not grow _GROWTH-fold in one step."""
_TIE = 1e-4
_SURE = 4.5
"""Standard errors. Chance gives so many less than once in 10,000 times."""


@dataclass(frozen=True, eq=False, repr=False)
class Fingerprint:
    spaces: dict[str, str]
    cost_names: list[str]
    caps: list[int]
    episodes: list[np.ndarray]
    """The first copy's, as `play_fixed` gives them."""
    replays: np.ndarray
    """For each signal, whether all copies agreed on it."""
    totals: np.ndarray
    """(copies, episodes, signals). The observation's is its mean, and the ending's is the episode's length."""

    @classmethod
    def take(cls, source: EnvSource, like: "Fingerprint | None" = None) -> "Fingerprint":
        """It builds three copies, one at a time. With `like` they play the episodes that it has, however long."""
        source, plays = source.with_episode_limits({}), []
        caps = like.caps if like else list(_BUILT_IN_CAPS if source.built_in else _CAPS)
        for copy in range(1 if source.built_in else _COPIES):
            with globals_restored(), trial.explained(source.label):
                seed_globals(0)
                with contextlib.closing(source.make()) as env:
                    episodes, caps = play_fixed(env, caps, *(() if like or copy else (_MOST_STEPS, _SECONDS)))
            plays.append(episodes)
        actions = Actions.of(env.action_space)
        spaces = {
            "number of observation values": str((env.observation_space.shape or (1,))[0]),
            "range of the actions": ", ".join(map("{:.5g} to {:.5g}".format, actions.low, actions.high)),
        }
        scale = _scale(plays[0])
        errors = [_errors(a, b, scale).max(0) for play in plays for a, b in zip(plays[0], play, strict=True)]
        totals = np.array([list(map(_totals, play)) for play in plays], np.float32)
        return cls(spaces, list(source.cost_names), caps, plays[0], np.max(errors, 0) < _JUMP / _GROWTH, totals)

    @property
    def exact(self) -> bool:
        """The simulator replays its episodes, so that the least change in them shows."""
        return bool(self.replays.all())

    def changes_in(self, source: EnvSource) -> list[str]:
        return self.differences(self.take(source, like=self))

    def differences(self, now: "Fingerprint") -> list[str]:
        """A phrase for each thing that differs; none for the same simulator. Costs are matched by name."""
        if spaces := [key for key in self.spaces if self.spaces[key] != now.spaces[key]]:
            return [f"the {key} was {self.spaces[key]:.200}, and is now {now.spaces[key]:.200}" for key in spaces]
        names = [name for name in self.cost_names if name in now.cost_names]
        old, new = self._with_costs(names), now._with_costs(names)
        paired = [n for n, (a, b) in enumerate(zip(old.caps, new.caps, strict=False)) if a == b]
        before, after = old.totals[:, paired].astype(float), new.totals[:, paired].astype(float)
        changed = set(old._jumps(new)) | {s for s in range(len(old.replays)) if _shifted(before[..., s], after[..., s])}
        labels = ["observations", "return", "length", *names]
        return [
            _phrase(labels[signal], signal, before[..., signal], after[..., signal])
            for signal in sorted(changed, reverse=True)
        ]

    def _with_costs(self, names: list[str]) -> "Fingerprint":
        kept = [*range(_COSTS), *(_COSTS + self.cost_names.index(name) for name in names)]
        episodes = [episode[:, kept] for episode in self.episodes]
        return Fingerprint(self.spaces, names, self.caps, episodes, self.replays[kept], self.totals[..., kept])

    def _jumps(self, other: "Fingerprint") -> Iterator[int]:
        """The signals that differ in an episode which, where it first parted, did so at once."""
        scale, replays = np.maximum(_scale(self.episodes), _scale(other.episodes)), self.replays & other.replays
        for ours, theirs in zip(self.episodes, other.episodes, strict=False):
            errors = _errors(ours, theirs, scale) * replays
            worst = errors.max(1)
            step = int(np.argmax(worst > _JUMP))
            if worst[step] > max(_JUMP, _GROWTH * worst[:step].max(initial=0)):
                yield from map(int, np.flatnonzero(errors[step:].max(0) > _JUMP))

    def to_json(self) -> dict[str, Any]:
        return {
            "version": VERSION,
            "spaces": self.spaces,
            "cost_names": self.cost_names,
            "replays": self.replays.tolist(),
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
                return cls(dict(stored["spaces"]), stored["cost_names"], stored["caps"], episodes, replays, totals)
        except (KeyError, TypeError, ValueError, zlib.error):
            raise UserError(f"{name} is damaged.") from None
        raise UserError(f"{name} has format version {version}. Upgrade ccil-rllib to read it.")


def _totals(episode: np.ndarray) -> np.ndarray:
    totals = episode.sum(0, dtype=float)
    totals[_OBSERVATION], totals[_ENDING] = totals[_OBSERVATION] / len(episode), len(episode) - 1
    return totals


def _scale(episodes: list[np.ndarray]) -> np.ndarray:
    scale = np.abs(np.concatenate(episodes)).mean(0, dtype=float)
    scale[_OBSERVATION] = 1  # it is nearly a logarithm, so its errors are relative already
    return scale


def _errors(ours: np.ndarray, theirs: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Relative, over the steps that both have."""
    ours, theirs = ours[: len(theirs)].astype(float), theirs[: len(ours)].astype(float)
    return np.abs(ours - theirs) / (np.maximum(scale, np.maximum(np.abs(ours), np.abs(theirs))) + 1e-30)


def _shifted(before: np.ndarray, after: np.ndarray) -> bool:
    """A rank test of (copies, episodes), in which only the same episode of each copy is compared.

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
    if signal == _OBSERVATION:
        return "the observations differ"
    old, new = (f"{side.mean():.4g}" if side.size else "" for side in (before, after))
    if old == new:
        return f"the episodes' {'endings' if signal == _ENDING else label} changed in places"
    return f"under fixed actions the mean {label} was {old}, and is now {new}"


def _packed(values: np.ndarray) -> str:
    return base64.b64encode(zlib.compress(values.astype("<f4").tobytes())).decode()


def _unpacked(text: str) -> np.ndarray:
    return np.frombuffer(zlib.decompress(base64.b64decode(text)), "<f4")
