"""A full disk, memory running out and SIGTERM, each as one message, whichever library meets them."""

import contextlib
import errno
import os
import re
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from typing import Any

from ccil_rllib.cli.memory import watching_memory

_DISK = {errno.ENOSPC: "the disk is full", errno.EDQUOT: "the disk quota is used up"}
_DISK[errno.EFBIG] = "a file reached the limit on its size"
_MEMORY = re.compile(r"MemoryError|(can't|cannot|unable to) allocate|bad_alloc|running low on memory", re.IGNORECASE)


_handlers: list[Callable[..., None]] = []
"""Ours for SIGTERM, while a command runs."""


class Terminated(KeyboardInterrupt):
    """A simulator's `except Exception` cannot hide an interrupt, and Ray stops waiting for one."""


class OutOfMemory(BaseException):
    """Not an Exception either."""


def take_sigterm_back() -> None:
    """Ray's compiled code takes the signal when it starts, and aborts the process if stopping then takes a while."""
    if _handlers:
        signal.signal(signal.SIGTERM, _handlers[-1])


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error:
        yield error
        error = error.__cause__ or error.__context__


def _is_sigterm(error: BaseException) -> bool:
    """Ray puts a handler of its own in place of ours."""
    if not isinstance(error, SystemExit):
        return isinstance(error, Terminated)
    return any("sigterm" in frame.name for frame in traceback.extract_tb(error.__traceback__)[-1:])


def explain(failure: BaseException) -> tuple[str, str, int] | None:
    """If the machine failed: the cause, the remedy and the exit status. From another process, only the text is left."""
    causes = [failure] if isinstance(failure, OutOfMemory | Terminated) else list(_causes(failure))
    for error in reversed(causes):
        text = f"{type(error).__name__}: {error}"
        if _is_sigterm(error):
            return "Stopped by SIGTERM", "", 128 + signal.SIGTERM
        for number, cause in _DISK.items():
            if os.strerror(number) in text:
                place = f" while writing {name}" if (name := getattr(error, "filename", None)) else ""
                return f"Error: {cause}{place} ({os.strerror(number)})", " Make room.", 1
        if isinstance(error, OutOfMemory) or _MEMORY.search(text):
            detail = f" ({str(error).splitlines()[0][:200].rstrip('.')})" if str(error) else ""
            return f"Error: out of memory{detail}", " Free some, or use fewer workers or copies of the simulator.", 1
    return None


@contextlib.contextmanager
def machine_failures_named(resumes: bool, stoppable: bool) -> Iterator[None]:
    """`resumes` is for a command that keeps checkpoints. One that is not `stoppable` handles signals itself."""
    with contextlib.ExitStack() as stack:
        streams = {number: stack.enter_context(os.fdopen(os.dup(number), "wb")) for number in (1, 2)}
        try:
            with _stopping() if stoppable else contextlib.nullcontext():
                yield
        except BaseException as failure:
            if not (explained := explain(failure)):
                raise
            for number, stream in streams.items():  # they may still point at a log on the full disk
                os.dup2(stream.fileno(), number)
            cause, remedy, status = explained
            then = " The same command carries on from the last checkpoint." if resumes else ""
            print(f"{cause}.{remedy}{then}", file=sys.stderr)
            raise SystemExit(status) from None


@contextlib.contextmanager
def _stopping() -> Iterator[None]:
    """Both causes unwind the main thread, which closes simulators and removes half-written files."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    shortage: list[str] = []
    received = threading.Event()

    def stop(*_: Any) -> None:
        received.set()
        raise Terminated

    def on_shortage(text: str) -> None:
        shortage.append(text)
        signal.raise_signal(signal.SIGTERM)

    before = signal.signal(signal.SIGTERM, stop)
    _handlers.append(stop)
    try:
        with watching_memory(on_shortage):
            yield
    except BaseException:  # a library may have put an exception of its own in place of ours
        if shortage:
            raise OutOfMemory(shortage[0]) from None
        if received.is_set():
            raise Terminated from None
        raise
    finally:
        _handlers.pop()
        signal.signal(signal.SIGTERM, before)
