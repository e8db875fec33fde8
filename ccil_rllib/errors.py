"""The failures and warnings that the command line reports without a traceback."""

import contextlib
import difflib
import warnings
from collections.abc import Iterable, Iterator


class UserError(ValueError):
    """A mistake in the user's input. The message names the cause and the fix. Exit status 2."""


class TrainingError(RuntimeError):
    """A run that cannot go on, such as one that met a non-finite value. Exit status 1."""


class SimulatorExit(RuntimeError):
    """A simulator's `sys.exit`, whose status must not become the command's."""

    def __init__(self, stop: object) -> None:
        super().__init__(f"it called sys.exit({stop.code!r})" if isinstance(stop, SystemExit) else stop)


class DataWarning(UserWarning):
    """Part of the user's data was left out, or may mislead."""


def warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=2)


def unknown(kind: str, name: object, choices: Iterable[str]) -> UserError:
    """The error for a name that is not among `choices`, with the nearest one that is."""
    by_lower = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower, n=1)
    if nearest:
        return UserError(f"Unknown {kind} '{name}'. Did you mean '{by_lower[nearest[0]]}'?")
    return UserError(f"Unknown {kind} '{name}'. Choose from: {', '.join(by_lower.values())}.")


@contextlib.contextmanager
def prefixed(place: object) -> Iterator[None]:
    """Say where a mistake that is found in the block was made."""
    try:
        yield
    except UserError as error:
        raise UserError(f"{place}: {error}") from None
