"""A sweep's live summary. Its height does not grow with the number of runs."""

import time
from typing import TYPE_CHECKING

from rich.console import Console
from rich.live import Live
from rich.text import Text

from ccil_rllib.cli.progress import LINE_SECONDS, TimeLeft, standing

if TYPE_CHECKING:
    from ccil_rllib.records.sweep_status import SweepState

_RUNS_SHOWN = 8


class SweepDisplay:
    def __init__(self, console: Console) -> None:
        self._console, self._time_left, self._shown_at = console, TimeLeft(), time.monotonic()
        self._live = Live(
            console=console, auto_refresh=False, transient=True, redirect_stdout=False, redirect_stderr=False
        )

    def started(self, dashboard: str | None, token_command: str | None) -> None:
        if dashboard:
            self._console.print(f"Ray dashboard: http://{dashboard}")
            if token_command:
                self._console.print(f"  To log in, paste the token that this prints: {token_command}")
        if self._console.is_terminal:
            self._live.start()

    def refresh(self, state: "SweepState", mlflow_error: str | None) -> None:
        if time.monotonic() - self._shown_at < (0.5 if self._console.is_terminal else LINE_SECONDS):
            return
        self._shown_at = time.monotonic()
        total, failed, running = len(state.wanted), len(state.failures), state.running
        finished = total - len(state.unfinished)
        progress = (finished + failed + sum(figures["progress"] for figures in running.values())) / total
        left = self._time_left(progress) if progress > 0 else "starting"
        lines = [f"{progress:4.0%}  {finished} of {total} finished, {len(running)} running, {failed} failed, {left}"]
        width = max(map(len, running), default=0)
        for name, figures in list(running.items())[:_RUNS_SHOWN]:
            lines.append(f"      {name:{width}} {figures['progress']:4.0%}  {standing(figures)}")
        if len(running) > _RUNS_SHOWN:
            lines.append(f"      and {len(running) - _RUNS_SHOWN} more")
        if mlflow_error:
            lines.append("      MLflow is behind. What it misses will be sent later.")
        if self._console.is_terminal:
            self._live.update(Text("\n".join(lines), no_wrap=True, overflow="ellipsis"), refresh=True)
        else:
            self._console.print("\n".join(lines))

    def close(self) -> None:
        self._live.stop()
