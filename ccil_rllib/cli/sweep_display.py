"""A sweep's live summary. Its height does not grow with the number of runs."""

from typing import TYPE_CHECKING

from rich.console import Console
from rich.live import Live
from rich.text import Text

from ccil_rllib.cli.failures import take_sigterm_back
from ccil_rllib.cli.progress import Ticking, TimeLeft, stalled, standing

if TYPE_CHECKING:
    from ccil_rllib.sweeps.folder.sweep_status import SweepState
    from ccil_rllib.sweeps.sweep import Sweep

_RUNS_SHOWN = 8


class SweepDisplay(Ticking):
    def __init__(self, console: Console, job: "Sweep | None" = None) -> None:
        super().__init__(console)
        self._job, self._state, self._mlflow_error = job, job.state if job else None, job and job.mlflow_error
        self._time_left = TimeLeft()
        self._told: dict[str, str] = {}
        self._live = Live(
            console=console, auto_refresh=False, transient=True, redirect_stdout=False, redirect_stderr=False
        )

    def started(self, dashboard: str | None, token_command: str | None) -> None:
        take_sigterm_back()
        if dashboard:
            self._console.print(f"Ray dashboard: http://{dashboard}")
            if token_command:
                self._console.print(f"  To log in, paste the token that this prints: {token_command}")

    def refresh(self, state: "SweepState", mlflow_error: str | None) -> None:
        self._state, self._mlflow_error = state, mlflow_error

    def _tick(self) -> None:
        if (state := self._state) is None:
            return
        self._tell_troubles(state)
        if self._console.is_terminal:
            self._live.start()
            self._live.update(Text(self._summary(state), no_wrap=True, overflow="ellipsis"), refresh=True)
        elif self._line_is_due():
            self._console.print(self._summary(state))

    def _tell_troubles(self, state: "SweepState") -> None:
        """Each once, in a line that stays and is not cut."""
        troubles = {name: (cause, cause) for name, cause in state.deaths.copy().items()}
        troubles |= {name: (stall[1], f"has made {stalled(*stall)}") for name, stall in state.stalls.copy().items()}
        for name, (kind, text) in troubles.items():
            if self._told.get(name) != kind:
                self._told[name] = kind
                self._console.print(f"{name} {text}")

    def _summary(self, state: "SweepState") -> str:
        total, failed, running, stalls = (
            state.total,
            len(state.failures),
            state.running.copy(),
            state.stalls.copy(),
        )
        finished = len(state.wanted) - len(state.unfinished)
        progress = min(1, (finished + failed + sum(figures["progress"] for figures in running.values())) / total)
        if stalls:
            left = f"{len(stalls)} stalled"
        elif running:
            left = self._time_left(progress) if any(figures["progress"] for figures in running.values()) else "starting"
        elif finished + failed == total and self._job and self._job.publisher:
            left = "{} of {} in MLflow".format(*self._job.publisher.progress)
        else:
            left = "waiting for Ray"
        lines = [f"{progress:4.0%}  {finished} of {total} finished, {len(running)} running, {failed} failed, {left}"]
        width = max(map(len, running), default=0)
        for name in sorted(running, key=lambda name: name not in stalls)[:_RUNS_SHOWN]:
            text = stalled(*stalls[name]) if name in stalls else standing(running[name])
            lines.append(f"      {name:{width}} {running[name]['progress']:4.0%}  {text}")
        if len(running) > _RUNS_SHOWN:
            lines.append(f"      and {len(running) - _RUNS_SHOWN} more")
        if self._mlflow_error:
            lines.append("      MLflow is behind. What it misses will be sent later.")
        return "\n".join(lines)

    def close(self) -> None:
        super().close()
        self._live.stop()
