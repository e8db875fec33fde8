import contextlib
from pathlib import Path

import numpy as np
import pytest

from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import TrainingError
from ccil_rllib.play.episodes import Series
from ccil_rllib.verdict.assessment import assess_outcomes
from ccil_rllib.verdict.judge import judge_policy
from ccil_rllib.verdict.sequential import SAMPLE, Play
from ccil_rllib.verdict.statistics.verdict import OVER, UNSURE, WITHIN, Budget
from ccil_rllib.verdict.terms import Terms
from tests.support import box, random_policy

LOTTERY = str(Path(__file__).with_name("lotteries.py"))


def lottery(**arguments):
    return Series(random_policy(1, box(1)), EnvSource.parse(LOTTERY, env_args=arguments), seed=0)


def played(series, count, **options):
    with contextlib.closing(Play(series, count=count, **options)) as play:
        play.to_the_end()
    return play


def test_episodes_count_in_the_order_of_their_start_although_crashes_end_first():
    series = lottery(chance=0.3, length=30)
    with contextlib.closing(Play(series)) as play:
        looks = [play.play_on().costs[:, 0].tolist() for _ in range(3)]
    truth = [float(np.random.default_rng(series.episode_seed(n)).random() < 0.3) for n in range(30)]
    assert looks == [truth[:10], truth[:20], truth]


def test_neither_workers_nor_an_interruption_change_one_bit():
    series = Series(random_policy(11, box(3), seed=2), EnvSource.parse("Hopper"), seed=0)
    whole = played(series, 45).outcomes
    assert len(set(whole.lengths)) > 1
    for other in (played(series, 45, workers=2), played(series, 45, before=played(series, 20).outcomes)):
        assert all(np.array_equal(values, vars(other.outcomes)[name]) for name, values in vars(whole).items())


@pytest.mark.parametrize(("fault", "workers", "message"), [("gear", 0, "KeyError: 'gear'"), ("exit", 2, "died")])
def test_a_failing_environment_is_reported(fault, workers, message):
    with pytest.raises(TrainingError, match=message):
        played(lottery(chance=0.5, fault=fault), 20, workers=workers)


@pytest.mark.parametrize(("limit", "expected", "most"), [(0.2, WITHIN, 400), (0.05, OVER, 900), (0.9, WITHIN, SAMPLE)])
def test_play_stops_once_it_can_tell_and_keeps_few_steps(limit, expected, most):
    terms = Terms({"cost": Budget(limit, 1, "given")})
    with contextlib.closing(Play(lottery(chance=0.1))) as play:
        list(play.until_decided(terms))
    assert assess_outcomes(play.outcomes, terms)["verdict"] == expected and SAMPLE <= len(play) <= most
    assert len(play.recording().lengths) == SAMPLE


def test_play_that_cannot_tell_gives_up_at_once(monkeypatch):
    monkeypatch.setattr("ccil_rllib.verdict.sequential.affordable", lambda length: 40)
    terms = Terms({"cost": Budget(0.001, 1, "given")})
    with contextlib.closing(Play(lottery(chance=0))) as play:
        list(play.until_decided(terms))
    result = assess_outcomes(play.outcomes, terms)
    assert (result["episodes"], result["verdict"]) == (SAMPLE, UNSURE) and 2995 < result["episodes_needed"] < 3600


@pytest.mark.parametrize("own_stream", [False, True])
def test_copies_that_ignore_their_seeds_void_the_verdict(own_stream):
    series = lottery(own_stream=own_stream)
    result = judge_policy(series.policy, series.source, Terms({"cost": Budget(0.9, 1, "given")}), 50, 0).assessment
    assert (result["void"], result["verdict"]) == (own_stream, UNSURE if own_stream else WITHIN)


@pytest.mark.parametrize(("limit", "episodes"), [(0.9, SAMPLE), (0.01, SAMPLE), (0.3, 400)])
def test_without_a_count_the_judge_plays_on_only_while_chance_could_decide_the_gate(limit, episodes):
    series = lottery(chance=0.3)
    assert len(judge_policy(series.policy, series.source, Terms({"cost": Budget(limit)}), None, 0).outcomes) == episodes
