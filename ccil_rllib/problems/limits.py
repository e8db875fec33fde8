"""The limits and bounds on each cost: those that were given, and those that the demonstrations imply."""

from collections.abc import Mapping, Sequence
from typing import Any

from ccil_rllib.errors import UserError, unknown


def by_name(given: float | Mapping[str, Any] | None, names: Sequence[str], flag: str) -> dict[str, Any]:
    """One number, which needs no name where there is one cost, or a number for some of the names."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        if len(names) > 1:
            raise UserError(f"With several costs ({', '.join(names)}), say which: {flag} {names[0]}={given:g}.")
        return {names[0]: given}
    for name in given:
        if name not in names:
            raise unknown(f"cost in {flag}", name, names)
    return {name: given[name] for name in names if name in given}
