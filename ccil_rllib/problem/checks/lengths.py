"""A limit is a mean over episodes, so an episode that is cut off, or run together with another, skews it."""

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.problem.checks.finding import Finding, Remark
from ccil_rllib.problem.checks.played import Episode, Played
from ccil_rllib.problem.checks.steps import rounding
from ccil_rllib.problem.checks.unlike import some_episodes


def _time_limit(demos: Demonstrations, played: Played) -> int | None:
    """Return a wrapper's limit, or the step at which the environment's own clock ended every longer episode."""
    lengths = {episode.length for episode in played.longer}
    all_end = all(episode.truncated or (episode.terminated and not played.horizon) for episode in played.longer)
    is_clock = all_end and len(lengths) == 1 and demos.lengths.max() != played.horizon
    return min(lengths) if is_clock else played.horizon


def check_lengths(demos: Demonstrations, played: Played, can_terminate: bool) -> Finding | None:
    lengths, limit = demos.lengths, _time_limit(demos, played)
    evidence = f"the time limit is {limit}" if limit else "played episodes go on for longer"
    fix = (
        "Mend it, or give --cost-limit" + (demos.terminated is None) * ". If it did end there, add a column terminated"
    )

    def finding(wrong: np.ndarray, fault: str, certain: object) -> Finding | None:
        problem = f"it {fault}. It has {lengths[wrong.argmax()]} steps, and {evidence}. That skews the limit. {fix}"
        return some_episodes(demos, wrong, problem, certain)

    if limit and (long := lengths > limit).any():
        fix = (
            f"If the plant never stops, give --episode-steps {limit}. Otherwise mark the episodes, or give --cost-limit"
        )
        # An environment's own clock may be one that progress winds up again.
        certain = limit == played.horizon or not np.ptp(lengths) or not (lengths[long] % limit).any()
        return finding(long, "is too long", certain)

    short = lengths < (limit or max(episode.length for episode in played.longer))
    early = [e for e in played.episodes if (e.terminated or e.truncated) and e.length < (limit or lengths.max() + 1)]
    if not short.any() or np.isin([episode.length for episode in early], lengths[short]).sum() > len(early) / 2:
        return None
    may_have_ended = np.asarray(can_terminate if demos.terminated is None else demos.terminated)
    if limit and (short & ~may_have_ended).any() and not any(episode.truncated for episode in early):
        return finding(short & ~may_have_ended, "is cut off, without having terminated", True)
    if demos.terminated is not None:
        return None

    retraced = [episode for episode in played.longer if _retraces(episode, demos)]
    outlasted: list = [one.logged for one in retraced if short[one.logged] and one.length > lengths[one.logged] + 3]
    ended_alike = sum(one.terminated and one.length == lengths[one.logged] for one in retraced) > 1
    distinct = len(np.unique(demos.observations[demos.starts], axis=0))
    if outlasted and (ended_alike or not early):
        evidence = "a replay that retraces it does not end there"
        # A rare chance ending, which no replay happened to meet, looks the same in a few episodes.
        return finding(np.isin(np.arange(len(short)), outlasted), "seems cut off", ended_alike or short.mean() > 1 / 3)
    if not np.ptp(lengths) and distinct > 2 and (distinct * lengths[0] >= 100 or not early):
        return finding(short, "seems cut off", True)
    if early or not limit:
        return None
    # Only an expert may reach the goal, so these cannot be told from episodes that were cut off.
    text = f"{short.sum()} of the {len(short)} demonstrations end before the time limit, and are taken to be whole."
    return Remark(text, False)


def _retraces(episode: Episode, demos: Demonstrations) -> bool:
    """Say whether a replay passes through all the states of its demonstration."""
    if episode.logged is None or episode.length < demos.lengths[episode.logged]:
        return False
    logged = demos.select(np.array([episode.logged])).observations
    tolerance = 0.02 * logged.std(axis=0) + 2 * rounding(logged)
    return bool((np.abs(episode.steps.before[: len(logged)] - logged) <= tolerance).all())
