"""Leaving out the episodes that a user names."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePath

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.errors import UserError

_RANGE = re.compile(r"(\d{1,9})-(\d{1,9})")


def labels_of(demos: Demonstrations) -> list[str]:
    return [str(label) for label in (range(len(demos.lengths)) if demos.episode_names is None else demos.episode_names)]


class LeftOut:
    """Each name is an episode's, a range such as 7-9, either followed by `of FILE`, or a whole file's."""

    def __init__(self, names: Sequence[object] = ()) -> None:
        given = [str(name).strip() for name in ([names] if isinstance(names, str | int) else names)]
        self._pieces = {name: list(filter(None, map(str.strip, name.split(",")))) for name in given}
        self._files: dict[str, set[str]] = {one: set() for name in given for one in (name, *self._pieces[name])}
        """Where each name, and each piece of one between commas, has found an episode."""

    def has(self, file: object, label: object) -> bool:
        """Say whether this episode is to be left out, and remember which names asked for that."""
        names = [name for name in self._files if _means(name, str(file), str(label))]
        for name in names:
            self._files[name].add(str(file))
        return bool(names)

    def without(self, demos: Demonstrations) -> Demonstrations | None:
        """Return the other episodes, or None if none is left."""
        if not self._files:
            return demos
        labels = np.array(labels_of(demos), dtype=object)
        kept = np.flatnonzero([not self.has(demos.name, label) for label in labels])
        return replace(demos, episode_names=labels).select(kept) if len(kept) else None

    def check(self, source: object) -> None:
        """Once every file has been read, refuse a name that found nothing, or too much."""
        for given, pieces in self._pieces.items():
            for name in [given] if self._files[given] else pieces:
                if not self._files[name]:
                    raise UserError(f"--leave-out names '{name}', but {source} has no such episode or file.")
                if len(self._files[name]) > 1:
                    example = as_flags([f"{name} of {min(self._files[name])}"])
                    raise UserError(f"{len(self._files[name])} files have an episode {name}. Say which: {example}.")


def _means(name: str, file: str, label: str) -> bool:
    def is_file(text: str) -> bool:
        return bool(parts := PurePath(text).parts) and PurePath(file).parts[-len(parts) :] == parts

    if name == label or is_file(name):
        return True
    episode, _, place = name.partition(" of ")
    span = _RANGE.fullmatch(episode)
    within = span and label.isdecimal() and int(span[1]) <= int(label) <= int(span[2])
    return bool(episode == label or within) and (not place or is_file(place))


def as_flags(labels: Sequence[str]) -> str:
    """What to type to leave these out."""
    words = [",".join(label for label in labels if "," not in label), *(label for label in labels if "," in label)]
    return " ".join(f"--leave-out {shlex.quote(word)}" for word in words if word)
