"""Episodes that end where the expert's did not, as in a crash or a fall.

Resemblance hardly sees this: it is one step of an episode, in some of the episodes.
"""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.play.outcomes import Outcomes
from ccil_rllib.verdict.resemblance import Reference
from ccil_rllib.verdict.statistics.intervals import share_interval

_MARGIN = 1.0
"""How far outside the expert's last observations a strange one lies, in standard deviations of all its steps."""


@dataclass(frozen=True)
class Endings:
    """How the expert's episodes ended."""

    episodes: int
    shortest: int
    full: int
    """The length of an episode that runs until the time is up, or else of the longest."""
    timed: bool
    """Most ran until the time was up. Otherwise the task has an end of its own, such as a landing."""
    fixed: bool
    """Most have the same length."""
    early: int
    """Of a timed task, those that ended sooner."""

    @classmethod
    def of(cls, demos: Demonstrations) -> "Endings":
        lengths, count, terminated = demos.lengths, len(demos.lengths), demos.terminated
        usual, shortest, longest = int(np.median(lengths)), int(lengths.min()), int(lengths.max())
        arrives = terminated is not None and terminated.all() and longest > usual  # so no clock ends the usual ones
        if count > 1 and (lengths == usual).mean() > 0.5 and not arrives:
            return cls(count, shortest, usual, True, True, int((lengths < usual).sum()))
        if terminated is not None and terminated.mean() < 0.5:
            return cls(count, shortest, longest, True, False, int((terminated & (lengths < longest)).sum()))
        return cls(count, shortest, longest, False, False, 0)

    def too_short(self, outcomes: Outcomes) -> np.ndarray:
        """Some simulators report a crash as a truncation, which shows where the time limit is fixed."""
        if not self.timed:
            return outcomes.lengths < self.shortest / 2
        return (outcomes.lengths < self.full) & (outcomes.terminated | self.fixed)


def early_endings(
    outcomes: Outcomes, expert: Endings | None, reference: Reference | None
) -> tuple[np.ndarray, str | None, Endings]:
    """Say which episodes ended early, and in which signal most of those were unusual. Also give the expert's endings,
    which are guessed for a run that stored only their mean length."""
    assert reference
    longest = int(outcomes.lengths.max())
    timed = bool(reference.mean_length >= longest and not outcomes.terminated[outcomes.lengths.argmax()])
    expert = expert or Endings(reference.episodes, 0, longest, timed, timed, 0)
    early, shown, last = expert.too_short(outcomes), reference.last_observations, outcomes.last_observations
    if shown is None or len(shown) < 2 or last is None:
        return early, None, expert
    unit, last = reference.unit[: reference.observation_size], last[:, : reference.observation_size]
    beyond = np.maximum(shown.min(0) - last, last - shown.max(0))
    strange = (beyond > _MARGIN * unit) & (unit > 0) & (early if expert.timed else outcomes.terminated)[:, None]
    early = early | strange.any(1)
    return early, reference.names[strange.sum(0).argmax()] if 2 * strange.any(1).sum() > early.sum() else None, expert


def count_early_endings(outcomes: Outcomes, expert: Endings | None, reference: Reference | None) -> dict[str, Any]:
    """Give an assessment's keys. Without demonstrations there is nothing to compare with."""
    if not reference:
        return dict.fromkeys(["early_endings", "early_endings_interval", "ending_signal", "expert_endings"])
    early, signal, expert = early_endings(outcomes, expert, reference)
    return {
        "early_endings": int(early.sum()),
        "early_endings_interval": share_interval(int(early.sum()), len(outcomes)),
        "ending_signal": signal,
        "expert_endings": asdict(expert),
    }


def ending_count(counted: dict[str, Any], episodes: int) -> str:
    """`counted` has the keys that `count_early_endings` gives."""
    low, high = counted["early_endings_interval"]
    return f"{counted['early_endings']:,} of {episodes:,} episodes (95%: {low:.1%} to {high:.1%})"


def ending_warnings(counted: dict[str, Any], episodes: int) -> list[str]:
    """One, if a larger share ended early than of the expert's episodes."""
    expert, signal = counted["expert_endings"], counted["ending_signal"]
    if not counted["early_endings"] or counted["early_endings"] / episodes <= expert["early"] / expert["episodes"]:
        return []
    how = "early" if expert["timed"] else "in a way that the expert's did not"
    own = f", against {expert['early'] or 'none'} of the expert's {expert['episodes']:,}" if expert["timed"] else ""
    where = f" Their last state is most often unusual in {signal}." if signal else ""
    return [
        f"{ending_count(counted, episodes)} ended {how}{own}.{where} "
        "Watch them: the policy may crash or fall, which can save cost."
    ]
