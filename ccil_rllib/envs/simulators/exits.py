"""A user's code must not end a command with status 0, which says that a policy is certified."""

import contextlib
import os
import sys
import traceback
from collections.abc import Iterator
from typing import NoReturn

from ccil_rllib.errors import TrainingError


@contextlib.contextmanager
def exits_refused() -> Iterator[None]:
    """In the block, `sys.exit(0)` becomes a TrainingError. `os._exit` still ends the process, but says where, and
    with a status other than 0."""
    process, leave = os.getpid(), os._exit

    def leave_failing(status: int) -> NoReturn:
        if os.getpid() == process:  # a forked child leaves this way as a matter of course
            message = _message(f"os._exit({status})", traceback.extract_stack()[-2])
            print(f"Error: {message}", file=sys.stderr, flush=True)
            status = status or 1
        leave(status)

    os._exit = leave_failing
    try:
        yield
    except SystemExit as stop:
        if stop.code:
            raise
        raise TrainingError(_message("sys.exit(0)", traceback.extract_tb(stop.__traceback__)[-1])) from None
    finally:
        os._exit = leave


def _message(call: str, where: traceback.FrameSummary) -> str:
    return f"{call} was called before the work was done ({where.filename}, line {where.lineno})."
