"""A calm display of one run: a live bar on a terminal, and an occasional line elsewhere."""

import time
from types import TracebackType
from typing import Any, Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

LINE_SECONDS = 30.0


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


class RunDisplay:
    def __init__(self, console: Console) -> None:
        columns = BarColumn(24), TaskProgressColumn(), TextColumn("{task.description}", markup=False)
        self._console, self._time_left, self._printed = console, TimeLeft(), time.monotonic()
        self._bar = Progress(
            *columns, console=console, refresh_per_second=2, transient=True, disable=not console.is_terminal,
            redirect_stdout=False, redirect_stderr=False,
        )  # fmt: skip
        self._task = self._bar.add_task("starting", total=1)

    def __enter__(self) -> Self:
        if self._console.is_terminal:
            self._bar.start()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        if self._console.is_terminal:
            self._bar.stop()

    def show(self, figures: dict[str, float]) -> None:
        progress, text = figures["progress"], standing(figures)
        if "tested" not in figures:
            text += f", {self._time_left(progress) if progress < 1 else 'evaluating'}"
        self.update(progress, text)

    def update(self, progress: float, text: str) -> None:
        self._bar.update(self._task, completed=progress, description=text)
        if not self._console.is_terminal and time.monotonic() - self._printed >= LINE_SECONDS:
            self._console.print(f"{progress:4.0%}  {text}")
            self._printed = time.monotonic()
