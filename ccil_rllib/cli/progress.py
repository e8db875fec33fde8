"""A calm display of one run: a live bar on a terminal, and an occasional line elsewhere."""

import tempfile
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any, Self

from rich.console import Console
from rich.live import Live
from rich.text import Text

from ccil_rllib.cli.options import make_console
from ccil_rllib.runs.stalls import Watch, read_watch, stall_seconds

_BAR = 24
_LINE_SECONDS, _FIRST_LINE_SECONDS, _TICK_SECONDS = 30.0, 6.0, 0.5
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
        self._live = Live(
            console=console, auto_refresh=False, transient=True, redirect_stdout=False, redirect_stderr=False
        )

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._closed.set()
        if self._thread.is_alive():
            self._thread.join()
        self._live.stop()

    def _work(self) -> None:
        while not self._closed.wait(_TICK_SECONDS):
            self._tick()

    def _tick(self) -> None:
        raise NotImplementedError

    def _draw(self, text: str) -> None:
        """On a terminal it replaces the last text. Elsewhere it is printed at gaps that double, up to a limit."""
        now = time.monotonic()
        if self._console.is_terminal:
            self._live.start()
            self._live.update(Text(text, no_wrap=True, overflow="ellipsis"), refresh=True)
        elif now >= self._next_line:
            self._next_line = now + min(now - self._began, _LINE_SECONDS)
            self._console.print(text)


class RunDisplay(Ticking):
    """It shows work on the thread that enters it, or any work whose share and state `poll` gives."""

    def __init__(self, console: Console, text: str = "starting", poll: _Poll | None = None) -> None:
        super().__init__(console)
        self._time_left, self._poll, self._stalled = TimeLeft(), poll, False
        self._watch = None if poll else Watch(Path(tempfile.gettempdir(), f"ccil-watch-{uuid.uuid4().hex}"))
        self.update(0, text)

    def close(self) -> None:
        super().close()
        if self._watch:
            self._watch.close()

    def show(self, figures: dict[str, float]) -> None:
        progress = figures["progress"]
        left = "" if "tested" in figures else self._time_left(progress) if progress < 1 else "evaluating"
        self.update(progress, standing(figures), left)

    def update(self, progress: float, text: str, left: str = "") -> None:
        self._latest = progress, text, left, time.monotonic()

    def _tick(self) -> None:
        if self._poll:
            self.update(*self._poll())
        progress, text, left, since = self._latest
        stall, silence = self._watch and read_watch(self._watch.path)[1], time.monotonic() - since
        if silence > stall_seconds() and progress < 1:
            left = f"{duration(silence)} ago" if progress else f"for {duration(silence)}"
        line = f"{progress:4.0%}  {stalled(*stall) if stall else ', '.join(filter(None, [text, left]))}"
        if stall and not self._stalled:
            self._console.print(line)  # whole, where the live line would cut it
        self._stalled = bool(stall)
        bar = ("#" * round(_BAR * progress)).ljust(_BAR, ".") + " " if self._console.is_terminal else ""
        self._draw(bar + line)


def checking(lines: bool = True) -> AbstractContextManager:
    """For the checks before training, which build and play the simulator. Without `lines` only a terminal shows it."""
    console = make_console()
    if lines or console.is_terminal:
        return RunDisplay(console, "checking the simulator and the demonstrations")
    return nullcontext()
