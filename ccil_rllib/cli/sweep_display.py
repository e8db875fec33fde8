"""A sweep's live summary in the terminal, whose height does not grow with the number of runs, and its live page."""

import contextlib
import time

from rich.console import Console

from ccil_rllib.cli.progress import Ticking, TimeLeft, stalled, standing
from ccil_rllib.reports.live import write_live_page
from ccil_rllib.sweeps.sweep import Sweep

_RUNS_SHOWN, _PAGE_SECONDS = 8, 5.0


class SweepDisplay(Ticking):
    def __init__(self, console: Console, job: Sweep) -> None:
        super().__init__(console)
        self._job, self._page_due, self._time_left = job, 0.0, TimeLeft()
        self._told: dict[str, str] = {}

    def _tick(self) -> None:
        troubles, lines = self._troubles(), self._summary()
        if time.monotonic() > self._page_due:
            self._page_due = time.monotonic() + _PAGE_SECONDS
            with contextlib.suppress(OSError):  # a full disk is for the sweep itself to report
                write_live_page(self._job.state, lines[0].strip(), troubles)
        self._draw("\n".join(lines))

    def _troubles(self) -> dict[str, str]:
        """Return what is wrong now. Each trouble is printed once, in a line that stays and is not cut."""
        stalls, troubles = self._job.state.stalls.copy(), self._job.state.troubles.copy()
        troubles |= {name: f"has made {stalled(*stall)}" for name, stall in stalls.items()}
        for name, text in troubles.items():
            kind = stalls[name][1] if name in stalls else text
            if self._told.get(name) != kind:
                self._told[name] = kind
                self._console.print(f"{name} {text}")
        return troubles

    def _summary(self) -> list[str]:
        state, publisher = self._job.state, self._job.publisher
        running, stalls, failed = state.running.copy(), state.stalls.copy(), len(state.failures)
        finished, under_way = (
            state.total - state.to_do,
            sum(run["progress"] for run in running.values()),
        )
        progress = min(1, (finished + failed + under_way) / state.total)
        if stalls:
            left = f"{len(stalls)} stalled"
        elif running:
            left = self._time_left(progress) if under_way else "starting"
        elif finished + failed == state.total and publisher:
            left = "{} of {} checked against MLflow".format(*publisher.progress)
        else:
            left = "waiting for Ray"
        lines = [
            f"{progress:4.0%}  {finished} of {state.total} finished, {len(running)} running, {failed} failed, {left}"
        ]
        width = max(map(len, running), default=0)
        for name in sorted(running, key=lambda name: name not in stalls)[:_RUNS_SHOWN]:
            text = stalled(*stalls[name]) if name in stalls else standing(running[name])
            lines.append(f"      {name:{width}} {running[name]['progress']:4.0%}  {text}")
        if len(running) > _RUNS_SHOWN:
            lines.append(f"      and {len(running) - _RUNS_SHOWN} more")
        if publisher and publisher.error:
            lines.append("      MLflow is behind. What it misses will be sent later.")
        return lines

    def close(self) -> None:
        super().close()
        write_live_page(self._job.state)
