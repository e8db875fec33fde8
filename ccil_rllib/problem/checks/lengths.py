"""A limit is a mean over episodes, so an episode that is cut off, or run together with another, skews it."""

from collections.abc import Iterator

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.validation import episode_name
from ccil_rllib.problem.checks.finding import Finding
from ccil_rllib.problem.checks.played import Episode, Played, steps_of
from ccil_rllib.problem.checks.sample import rounding

_FIX = "Its cost would skew the inferred limit. Mend it, leave it out with --leave-out, or give --cost-limit."
_SAY_SO = "If it did end there, say so in a `terminated` column."


def time_limit(demos: Demonstrations, played: Played) -> int | None:
    """Of a wrapper, or of a clock that the environment keeps itself and that cut every episode at the same step."""
    cut = [len(episode.actions) for episode in played.whole if episode.truncated]
    longest = max(len(episode.actions) for episode in played.whole)
    is_clock = len(cut) > 1 and min(cut) == longest and demos.lengths.max() != played.horizon
    return longest if is_clock else played.horizon


def check_lengths(demos: Demonstrations, played: Played, can_terminate: bool) -> Iterator[Finding]:
    lengths, limit = demos.lengths, time_limit(demos, played)
    lasted = np.array([len(episode.actions) for episode in played.whole])
    ends = [len(episode.actions) for episode in played.episodes if episode.terminated or episode.truncated]

    def finding(wrong: np.ndarray, fault: str, evidence: str, certain: bool) -> Finding:
        index, others = int(wrong.argmax()), wrong.sum() - 1
        also = f" ({others + 1} of the {len(lengths)} episodes)" * bool(others)
        text = f"{episode_name(demos, index)} {fault}{also}: it has {lengths[index]} steps, and {evidence}. {_FIX}"
        return Finding(text + f" {_SAY_SO}" * (fault == "seems cut off" and demos.terminated is None), certain)

    if limit:
        if (long := lengths > limit).any():
            # An environment's own clock may be one that progress winds up again.
            certain = limit == played.horizon or not np.ptp(lengths) or not (lengths[long] % limit).any()
            yield finding(long, "is too long", f"the time limit is {limit}", bool(certain))
        may_have_ended = can_terminate if demos.terminated is None else demos.terminated
        cuts_early = any(episode.truncated and len(episode.actions) < limit for episode in played.episodes)
        if (cut := (lengths < limit) & ~np.asarray(may_have_ended)).any() and not cuts_early:
            yield finding(cut, "is cut off, without having terminated", f"the time limit is {limit}", True)
            return
    elif len(ends) == len(lasted) > 2 and min(ends) == max(ends):  # a clock that ends episodes as terminated
        limit = ends[0]
        if (long := lengths > limit).any():
            evidence = f"every episode that was played ended after {limit}"
            yield finding(long, "seems too long", evidence, bool((lengths % limit == 0).all()))

    short = lengths < (limit or lasted.max())
    if not short.any() or np.isin(ends, lengths[short]).sum() > len(ends) / 2:
        return
    ends_early = any(end < (limit or lengths.max() + 1) for end in ends)
    evidence = f"the time limit is {limit}" if limit else f"played episodes last up to {lasted.max()} steps or more"
    retraced = {e.logged: e for e in played.whole if e.logged is not None and _retraces(e, demos, e.logged)}
    outlasted = [e for e, episode in retraced.items() if short[e] and len(episode.actions) > lengths[e] + 3]
    ended_alike = [e for e, episode in retraced.items() if episode.terminated and len(episode.actions) == lengths[e]]
    distinct = len(np.unique(demos.observations[demos.starts], axis=0))
    if outlasted and (not ends_early or len(ended_alike) > 1):
        # A rare chance ending, which no replay happened to meet, looks the same in a few episodes.
        certain = len(ended_alike) > 1 or short.mean() > 1 / 3
        evidence = "a replay that retraces it does not end there"
        yield finding(np.arange(len(lengths)) == min(outlasted), "seems cut off", evidence, certain)
    elif lengths.min() == lengths.max() and distinct > 2 and (not ends_early or distinct * lengths[0] >= 100):
        said_to_end = demos.terminated is not None and demos.terminated.all()
        if not (said_to_end and ends_early):
            yield finding(short, "seems cut off", f"so has every other, although {evidence}", not said_to_end)
    elif demos.terminated is None and not ends_early and short[-1] and short.sum() == 1 < len(lengths):
        yield finding(short, "seems cut off", f"it is the last, and {evidence}", False)


def unexplained_ends(demos: Demonstrations, played: Played) -> list[str]:
    """Only an expert may reach the goal, so these cannot be told from episodes that were cut off."""
    short = demos.lengths < (time_limit(demos, played) or 0)
    if demos.terminated is not None or not short.any() or any(episode.terminated for episode in played.episodes):
        return []
    return [f"{short.sum()} of the {len(short)} demonstrations end before the time limit, and are taken to be whole."]


def _retraces(episode: Episode, demos: Demonstrations, index: int) -> bool:
    if len(episode.actions) < demos.lengths[index]:
        return False
    logged = demos.observations[steps_of(demos, index)]
    tolerance = 0.02 * logged.std(axis=0) + 2 * rounding(logged)
    return bool((np.abs(episode.observations[: len(logged)] - logged) <= tolerance).all())
