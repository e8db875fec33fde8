from dataclasses import replace

import numpy as np
import pytest

from ccil_rllib import Demonstrations
from ccil_rllib.verdict.resemblance import Reference
from ccil_rllib.verdict.resemblance_plot import plot_differences


def episodes(observations, actions, length):
    return Demonstrations(observations, actions, None, np.full(len(actions) // length, length))


def driving(seed, count=20, length=100, speed=1.0, heeds=1.0):
    """A speed, a bend that changes slowly, a dozen signals of noise, and the steering."""
    rng, steps = np.random.default_rng(seed), count * length
    bend = rng.normal(size=steps // 50).repeat(50)
    speeds = speed * (1 + 0.3 * rng.normal(size=steps))
    return episodes(np.c_[speeds, bend, rng.normal(size=(steps, 12))], heeds * bend, length)


def test_a_shift_of_one_signal_scores_as_worked_by_hand():
    """Of three signals, one is two deviations off: D² = 4 / 3."""
    wave, still = np.tile([1.0, -1.0], 100), np.zeros(200)
    reference = Reference.of(episodes(wave, still, 50))
    assert reference.score(episodes(wave, still, 50)) == pytest.approx(1)
    assert reference.score(episodes(wave + 2, still, 50)) == pytest.approx(3 / 7)


@pytest.mark.parametrize(("length", "expected"), [(20, 0.4), (100, 0.5)])
def test_episodes_of_another_length_count_by_the_ratio(length, expected):
    wave, still = np.tile([1.0, -1.0], 100), np.zeros(200)
    assert Reference.of(episodes(wave, still, 50)).score(episodes(wave, still, length)) == pytest.approx(expected)


@pytest.mark.parametrize("count", [3, 10, 50])
def test_the_experts_own_fresh_episodes_score_near_one_however_few(count):
    reference = Reference.of(driving(0, 10))
    assert np.mean([reference.score(driving(seed, count)) for seed in range(1, 11)]) > 0.9


def test_it_falls_with_the_job_done_and_names_the_signal():
    reference = Reference.of(replace(driving(0), observation_names=("speed", *"abcdefghijklm")))
    scores = [reference.score(driving(1, speed=speed)) for speed in (1, 0.8, 0.5, 0)]
    assert scores == sorted(scores, reverse=True) and scores[2] < 0.6 < scores[1]
    assert reference.names[reference.compare(driving(1, speed=0.5))[0].argmax()] == "speed"


def test_the_right_actions_at_the_wrong_moments_are_noticed():
    assert Reference.of(driving(0)).score(driving(1, heeds=-1)) < 0.7


def test_units_offsets_and_rewards_change_nothing():
    def moved(demos):
        observations = 48.1 + 1e-5 * demos.observations.astype(float)
        return replace(demos, observations=observations, rewards=np.arange(len(observations)))

    shown, played = driving(0), driving(1, speed=0.7)
    expected = Reference.of(shown).score(played)
    stored = Reference.from_bytes(Reference.of(moved(shown)).to_bytes())
    assert stored.score(moved(played)) == pytest.approx(expected, rel=1e-3)


def test_a_lone_demonstration_and_names_with_dollars_can_be_plotted():
    shown = replace(driving(0, 1), action_names=("$\\bad{$",))
    assert plot_differences(Reference.of(shown), driving(1, 1, heeds=3)).startswith(b"\x89PNG")
