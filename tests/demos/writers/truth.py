"""The episodes that every writer is given. Each value follows from the episode's number and the step's."""

import numpy as np


def length(number):
    return 4 + number % 3


def terminates(number):
    return number % 2 == 1


def episode(number, steps=None):
    """With one more observation than actions."""
    t = np.arange((steps or length(number)) + 1, dtype=np.float32)
    observations = np.stack([0 * t + number, t, number + t / 8], axis=1)
    return {"obs": observations, "actions": (number + t[:-1, None]) % 4 / 4, "rewards": t[:-1] / 2, "costs": t[1:] / 4}


def end_to_end(count=4, steps=None):
    """Observations, actions, rewards, terminals and timeouts."""
    episodes = [episode(number, steps) for number in range(count)]
    last = np.concatenate([np.arange(len(one["actions"]))[::-1] == 0 for one in episodes])
    fell = np.concatenate([[terminates(number)] * len(one["actions"]) for number, one in enumerate(episodes)])
    actions, rewards = (np.concatenate([one[key] for one in episodes]) for key in ("actions", "rewards"))
    return np.concatenate([one["obs"][:-1] for one in episodes]), actions, rewards, last & fell, last & ~fell
