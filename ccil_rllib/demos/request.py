"""What the user asks of the readers, and what they have to say in return."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ccil_rllib.demos.leaving_out import LeftOut
from ccil_rllib.errors import warn


@dataclass
class Request:
    columns: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    costs: Sequence[str] | None = None
    allow_pickle: bool = False
    left_out: LeftOut = field(default_factory=LeftOut)
    extras: Sequence[str] = ()
    """Further columns to keep, if the log has them."""
    episode_steps: int | None = None
    time_limit: int | None = None
    """The simulator's, at which one long log is cut unless `episode_steps` is given."""
    several_files: bool = False
    _notes: dict[str, list[object]] = field(default_factory=dict)

    def note(self, name: object, text: str) -> None:
        self._notes.setdefault(text, []).append(name)

    def warn(self) -> None:
        """Once for each note, however many files it is about."""
        for text, names in self._notes.items():
            warn(f"{and_more(names)}: {text}.")


def and_more(names: Sequence[object]) -> str:
    return f"{names[0]} and {len(names) - 1} more" if len(names) > 1 else str(names[0])


def listed(names: Sequence[object], most: int = 40) -> str:
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(str(name)[:80] for name in names[:most]) + rest
