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
        self._given = [str(name).strip() for name in ([names] if isinstance(names, str | int) else names)]
        pieces = [piece.strip() for name in self._given for piece in name.split(",") if piece.strip()]
        self._files: dict[str, set[str]] = {name: set() for name in [*self._given, *pieces]}
        """Where each name, and each piece of one between commas, has found an episode."""

    def _names_for(self, file: object, label: str) -> list[str]:
        return [name for name in self._files if _means(name, str(file), label)]

    def has(self, file: object, label: object) -> bool:
        return bool(self._names_for(file, str(label)))

    def without(self, demos: Demonstrations) -> Demonstrations | None:
        """None if no episode is left."""
        if not self._files:
            return demos
        labels = labels_of(demos)
        found = [self._names_for(demos.name, label) for label in labels]
        for name in {name for names in found for name in names}:
            self._files[name].add(demos.name)
        kept = np.flatnonzero([not names for names in found])
        return replace(demos, episode_names=np.array(labels, dtype=object)).select(kept) if len(kept) else None

    def check(self, source: object, anything_left: bool) -> None:
        """Once every file has been read."""
        for given in self._given:
            for name in (
                [given] if self._files[given] else [piece.strip() for piece in given.split(",") if piece.strip()]
            ):
                if not (files := sorted(self._files[name])):
                    raise UserError(f"--leave-out names '{name}', but {source} has no such episode or file.")
                if len(files) > 1:
                    example = shlex.quote(f"{name} of {files[0]}")
                    raise UserError(f"{len(files)} files have an episode {name}. Say which: --leave-out {example}.")
        if not anything_left:
            raise UserError(f"--leave-out leaves no episode of {source}.")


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
