"""Noticing that one call out of our code, such as a simulator's step, has lasted a minute, and naming its line.

A thread keeps putting off a dump of the stack for as long as it sees new calls. The dump itself needs no interpreter
lock, so it also comes when compiled code holds that.
"""

import contextlib
import faulthandler
import json
import os
import re
import signal
import sys
import sysconfig
import threading
import time
from pathlib import Path
from types import FrameType
from typing import Any, NamedTuple

_OURS = f"{Path(__file__).parents[1]}{os.sep}"
_STANDARD, _INSTALLED = sysconfig.get_path("stdlib"), ("site-packages", "dist-packages")
_FRAME = re.compile(r'  File "(.*)", line (\d+) in (.*)')
_ESCAPE = re.compile(r"\\(x[0-9a-f]{2}|u[0-9a-f]{4}|U[0-9a-f]{8})")


def stall_seconds() -> float:
    return float(os.environ.get("CCIL_STALL_SECONDS") or 60)


class Stall(NamedTuple):
    seconds: float
    place: str


def _call(frame: FrameType | None) -> tuple | None:
    """The innermost call that our code is making. None if it is idle, or waits for workers, which watch themselves."""
    callee = None
    while frame and frame.f_code.co_name != "foreach_env_runner":
        if frame.f_code.co_filename.startswith(_OURS):
            return frame, frame.f_lasti, callee
        frame, callee = frame.f_back, frame
    return None


class Watch:
    """On the thread that makes it. A process can have one at a time. The file begins with a line that holds `facts`."""

    def __init__(self, path: Path, **facts: Any) -> None:
        self.path, self._facts = path, facts | {"thread": threading.get_ident()}
        self._file, self._closed = path.open("wb", buffering=0), threading.Event()
        self._put_off()
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def _put_off(self) -> None:
        faulthandler.dump_traceback_later(stall_seconds(), file=self._file)
        self._file.seek(0)
        self._file.write(json.dumps(self._facts | {"time": time.time()}).encode() + b"\n")
        self._file.truncate()

    def _work(self) -> None:
        before = None
        while not self._closed.wait(min(2.0, stall_seconds() / 10)):
            now = _call(sys._current_frames().get(self._facts["thread"]))
            if now is None or now != before:
                with contextlib.suppress(OSError):  # a full disk is for the run itself to report
                    self._put_off()
            before = now

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
        faulthandler.cancel_dump_traceback_later()
        self._file.close()
        self.path.unlink(missing_ok=True)


def _place(stack: str) -> str | None:
    """The innermost line of the user's own; else of an installed package; else of ours."""
    frames = []
    for file, line, function in _FRAME.findall(_ESCAPE.sub(lambda code: chr(int(code[1][1:], 16)), stack)):
        installed = any(part in file for part in _INSTALLED)
        rank = 2 if file.startswith(_OURS) else 1 if installed else 3 if file.startswith((_STANDARD, "<")) else 0
        frames.append((rank, f"{file}, line {line}, in {function}"))
        if rank == 2:
            break
    return min(frames, key=lambda frame: frame[0])[1] if frames else None


def read_watch(path: Path) -> tuple[dict[str, Any], Stall | None]:
    """Its facts, which are empty if it has ended, and the call that it is stuck in."""
    try:
        first, _, dump = path.read_text().partition("\n")
        facts = json.loads(first)
    except (OSError, ValueError):
        return {}, None
    stack = re.search(rf"0x0*{facts['thread']:x} .*\n((  .*\n)+)", dump)
    place = stack and _place(stack[1])
    return facts, Stall(time.time() - facts["time"], place) if place else None


def ending(status: int) -> str:
    """How a process ended, from its status as a shell or Python gives it."""
    number = -status if status < 0 else status - 128
    named = next((member.name for member in signal.Signals if member == number), None)
    hint = ", as when memory runs out" if named == "SIGKILL" else ""
    return f"exit status {128 + number} ({named}{hint})" if named else f"exit status {status}"
