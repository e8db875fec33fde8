"""A calm display of one run: a live bar on a terminal, and an occasional line elsewhere."""

import tempfile
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from types import TracebackType
from typing import Any, Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from ccil_rllib.cli.options import make_console
from ccil_rllib.runs.stalls import Watch, read_watch, stall_seconds

LINE_SECONDS, _FIRST_LINE_SECONDS, _TICK_SECONDS = 30.0, 4.0, 0.5
_Poll = Callable[[], tuple[float, str]]


def duration(seconds: float) -> str:
    minutes = round(seconds / 60)
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{minutes} min" if minutes < 90 else f"{minutes // 60} h {minutes % 60} min"


def number(value: Any) -> str:
    if value is None or value != value:
        return "n/a"
    if 0 < abs(value) < 0.1:
        return f"{value:.3g}"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.1f}" if abs(value) >= 10 else f"{value:.2f}"


def _cost(figures: dict[str, float], suffix: str) -> str:
    limit = f" of {number(figures['limit' + suffix])}" if "limit" + suffix in figures else ""
    return f"{suffix[1:] or 'cost'} {number(figures['cost' + suffix])}{limit}"


def standing(figures: dict[str, float]) -> str:
    if "tested" in figures:
        return f"attempt {figures['attempt']} at a certificate, {figures['tested']:,} episodes tested"
    if "cost" in figures:
        names = [key[4:] for key in figures if key.startswith("cost/")] or [""]
        return ", ".join([f"return {number(figures['return'])}", *(_cost(figures, suffix) for suffix in names)])
    return f"validation loss {number(figures['validation_loss'])}" if "validation_loss" in figures else "starting"


class TimeLeft:
    """From the pace since the first reading, which leaves out start-up and work done before a resume."""

    def __init__(self) -> None:
        self._first: tuple[float, float] | None = None

    def __call__(self, progress: float) -> str:
        self._first = self._first or (time.monotonic(), progress)
        since, start = self._first
        if progress <= start:
            return "estimating time"
        return f"{duration((time.monotonic() - since) * (1 - progress) / (progress - start))} left"


def stalled(seconds: float, place: str) -> str:
    return f"no step for {duration(seconds)}, at {place}"


class Ticking:
    """A display that a thread keeps going, so that it waits for no step or build, however slow."""

    def __init__(self, console: Console) -> None:
        self._console, self._closed = console, threading.Event()
        self._began = time.monotonic()
        self._next_line = self._began + _FIRST_LINE_SECONDS
        self._thread = threading.Thread(target=self._work, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self.close()

    def close(self) -> None:
        self._closed.set()
        if self._thread.is_alive():
            self._thread.join()

    def _work(self) -> None:
        while not self._closed.wait(_TICK_SECONDS):
            self._tick()

    def _tick(self) -> None:
        raise NotImplementedError

    def _line_is_due(self) -> bool:
        """The gaps double, up to LINE_SECONDS."""
        if (now := time.monotonic()) < self._next_line:
            return False
        self._next_line = now + min(now - self._began, LINE_SECONDS)
        return True


class RunDisplay(Ticking):
    """Of work on the thread that enters it, or of any work whose share and state `poll` gives."""

    def __init__(self, console: Console, text: str = "starting", poll: _Poll | None = None) -> None:
        super().__init__(console)
        columns = BarColumn(24), TaskProgressColumn(), TextColumn("{task.description}", markup=False)
        self._bar = Progress(
            *columns, console=console, auto_refresh=False, transient=True, disable=not console.is_terminal,
            redirect_stdout=False, redirect_stderr=False,
        )  # fmt: skip
        self._task, self._time_left, self._poll = self._bar.add_task(text, total=1), TimeLeft(), poll
        self._latest, self._stalled = (0.0, text, "", time.monotonic()), False
        self._watch: Watch | None = None

    def __enter__(self) -> Self:
        if not self._poll:
            self._watch = Watch(Path(tempfile.gettempdir(), f"ccil-watch-{uuid.uuid4().hex}"))
        return super().__enter__()

    def close(self) -> None:
        super().close()
        if self._watch:
            self._watch.close()
        if self._bar.live.is_started:
            self._bar.stop()

    def show(self, figures: dict[str, float]) -> None:
        progress = figures["progress"]
        left = "" if "tested" in figures else self._time_left(progress) if progress < 1 else "evaluating"
        self._latest = progress, standing(figures), left, time.monotonic()

    def update(self, progress: float, text: str) -> None:
        self._latest = progress, text, "", time.monotonic()

    def _tick(self) -> None:
        if self._poll:
            self.update(*self._poll())
        progress, text, left, since = self._latest
        stall = self._watch and read_watch(self._watch.path)[1]
        if (silence := time.monotonic() - since) > stall_seconds() and progress < 1:
            left = f"{duration(silence)} ago" if progress else f"for {duration(silence)}"
        if stall and not self._stalled:
            self._console.print(f"{progress:4.0%}  {stalled(*stall)}")  # whole, where a bar would cut it
        self._stalled, text = bool(stall), stalled(*stall) if stall else ", ".join(filter(None, [text, left]))
        if self._console.is_terminal:
            self._bar.start()
            self._bar.update(self._task, completed=progress, description=text, refresh=True)
        elif self._line_is_due():
            self._console.print(f"{progress:4.0%}  {text}")


def checking(lines: bool = True) -> AbstractContextManager:
    """For the checks before training, which build and play the simulator. Without `lines` only a terminal shows it."""
    display = RunDisplay(console := make_console(), "checking the simulator and the demonstrations")
    return display if lines or console.is_terminal else nullcontext()
