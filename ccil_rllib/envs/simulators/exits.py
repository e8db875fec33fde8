"""What becomes of a user's code that raises or exits. It must never end a command with status 0, which says that all
is well, nor print a secret."""

import contextlib
import functools
import os
import sys
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NoReturn

from ccil_rllib.envs.secrets import scrubbed
from ccil_rllib.errors import SimulatorExit, TrainingError, UserError


def guarded(function: Callable) -> Callable:
    """Decorate a call into the simulator, so that its `sys.exit` is an error and its errors quote no secret."""

    @functools.wraps(function)
    def call(*arguments: Any, **named: Any) -> Any:
        try:
            return function(*arguments, **named)
        except SystemExit as stop:
            raise SimulatorExit(scrubbed(f"it called sys.exit({stop.code!r})")).with_traceback(
                stop.__traceback__
            ) from None
        except Exception as error:
            whole = "".join(traceback.format_exception(error))
            if isinstance(error, UserError) or scrubbed(whole) == whole:
                raise
            clean = RuntimeError(scrubbed(f"{type(error).__name__}: {error}")).with_traceback(error.__traceback__)
        raise clean  # Here it has no context, which would hold the secret.

    return call


@contextlib.contextmanager
def explained(label: str) -> Iterator[None]:
    """Turn whatever the environment raises in a trial into a UserError."""
    try:
        yield
    except (UserError, MemoryError):
        raise
    except Exception as error:
        hint = f". Relative paths start from {Path.cwd()}." if isinstance(error, FileNotFoundError) else ""
        raise UserError(
            f"The environment {label} failed in a trial step: {type(error).__name__}: {error}{hint}"
        ) from error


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
