"""How a user's demonstrations are to be read, and finding them."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.formats import as_requested, read
from ccil_rllib.demos.leaving_out import LeftOut
from ccil_rllib.demos.request import Request
from ccil_rllib.errors import UserError, unknown
from ccil_rllib.problem.experts import task_demonstrations
from ccil_rllib.tasks.catalog import find_task

ACTION_FORMS = ("clip", "unit")


@dataclass(frozen=True)
class DemoOptions:
    columns: Mapping[str, str | Sequence[str]] = field(default_factory=dict, hash=False)
    """The file's own names for each role."""
    actions: str | None = None
    """Either "clip" for actions saved before clipping, "unit" for actions saved in [-1, 1]."""
    allow_pickle: bool = False
    skip_checks: bool = False
    """Do not compare the demonstrations with episodes played in the environment."""
    leave_out: tuple[str, ...] = ()
    """Episodes, by the names that messages give them."""
    episode_steps: int | None = None
    """Cut a long log into episodes of this many steps."""
    extras: tuple[str, ...] = ()
    """Further columns to keep if the log has them: the keys of the metrics."""

    def __post_init__(self) -> None:
        if self.actions not in (None, *ACTION_FORMS):
            raise unknown("form of the demonstrations' actions", self.actions, ACTION_FORMS)


AS_THEY_ARE = DemoOptions()


def find_demonstrations(
    given: Demonstrations | str | os.PathLike | Sequence[str | os.PathLike],
    options: DemoOptions = AS_THEY_ARE,
    costs: Sequence[str] | None = None,
    time_limit: int | None = None,
) -> Demonstrations:
    """Read files, folders or globs, or the demonstrations of a task's shipped expert.

    `costs` are the columns to look for, and `time_limit` is the simulator's.
    """
    left_out = LeftOut(options.leave_out)
    request = Request(
        options.columns or {}, costs, options.allow_pickle, left_out, options.extras, options.episode_steps, time_limit
    )
    if isinstance(given, Demonstrations):
        return as_requested(given, request)
    names = [os.fspath(name) for name in ([given] if isinstance(given, str | os.PathLike) else given)]
    for name in names:
        if (task := find_task(name)) and not Path(name).is_file():
            if len(names) > 1:
                raise UserError(f"To join {name}'s demonstrations to others, save them first: ccil demos convert.")
            known = costs if costs and set(costs) <= set(task.cost_keys) else ("cost",)
            return as_requested(task_demonstrations(task, known), request)
    return read(names, request)
