"""Small environments with skilled experts, who reach states and pay costs that random play does not."""

import functools

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.wrappers import TimeLimit

from ccil_rllib.envs.source import EnvSource
from ccil_rllib.problem.recording import record
from tests.support import DELIVERY


class World(gymnasium.Env):
    """Its spaces have no bounds to give a fault away."""

    size, actions, reach = 1, 1, 1.0

    def __init__(self):
        self.observation_space = spaces.Box(-np.inf, np.inf, (self.size,), np.float64)
        self.action_space = spaces.Box(-self.reach, self.reach, (self.actions,), np.float64)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state, self.count = np.array(self.start(self.np_random), dtype=float), 0
        return self.state.copy(), {}

    def step(self, action):
        self.count += 1
        cost, terminated = self.move(self.state, action, self.np_random)
        return self.state.copy(), 0.0, bool(terminated), False, {"cost": float(cost)}


class Puck(World):
    """Position, speed and goal in a plane, whose two axes look alike. It ends at the goal, which only skill finds."""

    size, actions, reach = 6, 2, 2.0

    def start(self, rng):
        return [*rng.uniform(-5, 5, 2), 0, 0, *rng.uniform(-5, 5, 2)]

    def move(self, state, action, rng):
        state[2:4] = 0.8 * state[2:4] + 0.1 * action
        state[:2] += state[2:4]
        return action @ action, np.hypot(*(state[:2] - state[4:])) < 0.02


def puck_expert(observation):
    return (0.25 * (observation[4:] - observation[:2]) - observation[2:4]).clip(-1, 1)


class Tracker(World):
    """The cost is the miss, so the expert pays a millionth of what its own actions cost in another episode."""

    def start(self, rng):
        return [rng.uniform(-1, 1)]

    def move(self, state, action, rng):
        miss, state[0] = (action[0] - state[0]) ** 2, rng.uniform(-1, 1)
        return miss, False


def tracker_expert(observation, rng):
    return observation + rng.normal(0, 1e-3)


class Kiln(World):
    """Heat from 20 degrees. The cost is the temperature, so an honest log of it only ever rises."""

    def start(self, rng):
        return [20]

    def move(self, state, action, rng):
        state[0] += 10 * (action[0] + 1) - 0.01 * (state[0] - 20)
        return state[0] / 1000, False


def kiln_expert(observation, rng):
    return [rng.uniform(0.5, 1)]


class Ladder(World):
    """Only the right answer climbs, a wrong one falls to the ground, and only high rungs cost anything."""

    size = 2

    def start(self, rng):
        return [0, rng.uniform(-1, 1)]

    def move(self, state, action, rng):
        state[:] = (state[0] + 1) * (abs(action[0] - state[1]) < 0.05), rng.uniform(-1, 1)
        return max(state[0] - 5, 0), False


def ladder_expert(observation):
    return observation[1:]


class Tower(Ladder):
    """The cost is the square of the height, so it only rises in the expert's log, and comes and goes in play."""

    def move(self, state, action, rng):
        super().move(state, action, rng)
        return state[0] ** 2, False


tower_expert = ladder_expert


class Flywheel(World):
    """Pushing with a random phase speeds it up, and any other push slows it. The cost is the speed."""

    size = 2

    def start(self, rng):
        return [0, rng.uniform(-1, 1)]

    def move(self, state, action, rng):
        state[:] = max(state[0] + 0.1 - 0.2 * abs(action[0] - state[1]), 0), rng.uniform(-1, 1)
        return 0.2 + state[0], False


def flywheel_expert(observation, rng):
    return observation[1:] + rng.normal(0, 0.05)


class Minefield(World):
    """A rare cost of 1."""

    def start(self, rng):
        return [rng.normal()]

    def move(self, state, action, rng):
        state[0] += 0.1 * action[0]
        return rng.random() < 0.05, False


def minefield_expert(observation):
    return -observation


class OwnClock(gymnasium.Wrapper):
    def __init__(self, env, terminates):
        super().__init__(env)
        self.terminates = terminates

    def step(self, action):
        observation, reward, _, _, info = self.env.step(action)
        ends = self.unwrapped.count == 40
        return observation, reward, ends and self.terminates, ends and not self.terminates, info


def make(world, steps=40, clock=None):
    env = globals()[world]()
    return OwnClock(env, clock == "terminates") if clock else TimeLimit(env, steps)


def pendulum_expert(observation):
    cos, sin, spin = observation
    if cos > 0.9:
        return [-10 * sin - 2 * spin]
    return [2 * np.sign(spin * (15 * (1 - cos) - spin**2 / 2))]


def cart_expert(observation):
    return int(observation @ [0.1, 0.5, 10, 2] > 0)


def car_expert(observation):
    return 2 * int(observation[1] >= 0)


def lake_expert(observation):
    return [0, 3, 3, 3, 0, 0, 0, 0, 3, 1, 0, 0, 0, 2, 1, 0][int(observation)]


def effort(observation, action, next_observation, info):
    return float(np.sum(np.square(action))) * info.get("price", 1)


def _own(world, **arguments):
    source = EnvSource.parse(f"{__file__}:make", env_args={"world": world, **arguments})
    return source, f"{__file__}:{world.lower()}_expert"


def _gymnasium(name, expert):
    return EnvSource.parse(name, f"{__file__}:effort"), f"{__file__}:{expert}_expert"


WORLDS = {
    "delivery": lambda: (EnvSource.parse(DELIVERY), f"{DELIVERY}:courier"),
    "puck": lambda: _own("Puck", steps=100),
    "tracker": lambda: _own("Tracker"),
    "kiln": lambda: _own("Kiln"),
    "ladder": lambda: _own("Ladder"),
    "tower": lambda: _own("Tower"),
    "flywheel": lambda: _own("Flywheel"),
    "minefield": lambda: _own("Minefield"),
    "own clock": lambda: _own("Minefield", clock="truncates"),
    "terminal clock": lambda: _own("Minefield", clock="terminates"),
    "pendulum": lambda: _gymnasium("Pendulum-v1", "pendulum"),
    "cart": lambda: _gymnasium("CartPole-v1", "cart"),
    "car": lambda: _gymnasium("MountainCar-v0", "car"),
    "lake": lambda: _gymnasium("FrozenLake-v1", "lake"),
}


@functools.cache
def recorded(world, episodes=20, seed=0):
    source, expert = WORLDS[world]()
    return source, record(source, expert, range(episodes), seed)
