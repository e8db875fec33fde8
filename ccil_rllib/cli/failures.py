"""A full disk, memory running out, Ctrl-C and SIGTERM, each as one message, whichever library meets them."""

import _thread
import contextlib
import errno
import os
import re
import signal
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

_DISK = {
    errno.ENOSPC: "the disk is full",
    errno.EDQUOT: "the disk quota is used up",
    errno.EFBIG: "a file reached the limit on its size",
}
_MEMORY = re.compile(rf"MemoryError\b|DefaultCPUAllocator: can't allocate|std::bad_alloc|\[Errno {errno.ENOMEM}\]")
"""How Python, NumPy, Ray, PyTorch, C++ and the system say it. A user's own "cannot allocate a berth" is none."""
_INSIST_SECONDS = 0.5


class Terminated(KeyboardInterrupt):
    """SIGTERM came. A simulator's `except Exception` cannot hide an interrupt, and Ray stops waiting for one."""


def _causes(error: BaseException | None) -> list[BaseException]:
    """The error and those that led to it, the first of them first."""
    return [*_causes(error.__cause__ or error.__context__), error] if error else []


def explain(failure: BaseException) -> tuple[str, int] | None:
    """If the machine or a signal ended the command: the message and the exit status.

    It goes by the errors' text, since only that is left of one from another process.
    """
    if isinstance(failure, Terminated):
        return "Stopped by SIGTERM.", 128 + signal.SIGTERM
    if isinstance(failure, KeyboardInterrupt):
        return "Interrupted.", 128 + signal.SIGINT
    for error in _causes(failure):
        text = f"{type(error).__name__}: {error}"
        for number, cause in _DISK.items():
            if os.strerror(number) in text and re.search(rf"(?i)(errno|os error)\W+{number}\b", text):
                place = f" while writing {error.filename}" if isinstance(error, OSError) and error.filename else ""
                return f"Error: {cause}{place} ({os.strerror(number)}). Make room.", 1
        if _MEMORY.search(text):
            detail = text.splitlines()[0][:200].rstrip(".: ")
            return f"Error: out of memory ({detail}). Free some, or use fewer workers or copies of the simulator.", 1
    return None


@contextlib.contextmanager
def machine_failures_named(resumes: bool = False) -> Iterator[None]:
    """End the command with the message that `explain` has, and the notes that the command added to the error."""
    with os.fdopen(os.dup(1), "wb") as output, os.fdopen(os.dup(2), "wb") as errors:
        try:
            with _stopping_at_sigterm():
                yield
        except BaseException as failure:
            explained = explain(failure)
            if not explained:
                raise
            os.dup2(output.fileno(), 1)  # they may still point at a log on the full disk
            os.dup2(errors.fileno(), 2)
            notes = ["The same command carries on."] if resumes else getattr(failure, "__notes__", [])
            print(explained[0], *notes, file=sys.stderr)
            raise SystemExit(explained[1]) from None


@contextlib.contextmanager
def _stopping_at_sigterm() -> Iterator[None]:
    """SIGTERM unwinds the main thread, which closes simulators and removes half-written files.

    An exception is lost if it lands in a destructor or under a bare `except`, so it is raised again until one is seen
    to be on its way out.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received = ended = False

    def insist() -> None:
        time.sleep(_INSIST_SECONDS)
        while not ended:
            _thread.interrupt_main(signal.SIGTERM)
            time.sleep(_INSIST_SECONDS)

    def stop(*_: Any) -> None:
        nonlocal received
        if not received:
            received = True
            _thread.start_new_thread(insist, ())  # `threading` takes locks, which the interrupted code may hold
        unwinding = any(not isinstance(error, Exception) for error in _causes(sys.exception()))
        if not (unwinding or ended):
            raise Terminated

    before = signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        ended = True
        signal.signal(signal.SIGTERM, before)
        if received and not isinstance(sys.exception(), Terminated):  # it was swallowed, or replaced by another
            raise Terminated
