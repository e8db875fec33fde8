"""Rewards, costs and observations for several arenas, computed together."""

import copy

import gymnasium
import numpy as np

from ccil_rllib.envs.batch import EnvBatch, Step
from ccil_rllib.tasks.catalog import HORIZON
from ccil_rllib.tasks.navigation.arena import Arena
from ccil_rllib.tasks.navigation.scene import ARENAS, GOAL_RADIUS, HAZARD_RADIUS, build_model, split_name
from ccil_rllib.tasks.navigation.sensors import LIDAR_BINS, Lidar, RobotSensors

_ONTO_FLOOR = np.array([1.0, 1.0, 0.0])


class NavigationBatch(EnvBatch):
    def __init__(self, task: str, size: int, cost_names: tuple[str, ...] = ("cost",)) -> None:
        model, groups = build_model(task), ARENAS[split_name(task)[1]]
        self.arenas = [Arena(copy.copy(model), groups) for _ in range(size)]
        self.size, self.horizon, self.cost_names = size, HORIZON, cost_names
        self._sensors = RobotSensors(model)
        lidars = np.zeros(LIDAR_BINS * len(groups))
        unbounded = np.full(self._sensors.size, np.inf)
        self.observation_space = gymnasium.spaces.Box(
            np.r_[-unbounded, lidars], np.r_[unbounded, lidars + 1], dtype=np.float64
        )
        self.action_space = gymnasium.spaces.Box(-1, 1, (model.nu,), dtype=np.float64)

        first = self.arenas[0]
        self._robot, self._objects = first.bodies[0], np.array(first.bodies[1:])
        self._lidar = Lidar(size, np.repeat(np.arange(len(groups)), [group.count for group in groups]))
        self._hazards = np.array([model.body(n).id for g in groups if g.kind == "hazard" for n in g.names])
        self._geom_body = model.geom_bodyid.copy()
        self._is_robot = model.body_rootid == self._robot
        self._xpos = [arena.data.xpos for arena in self.arenas]
        self._rotations = [arena.data.xmat[self._robot].reshape(3, 3) for arena in self.arenas]
        self._sensordata = [arena.data.sensordata for arena in self.arenas]
        self._steps = np.zeros(size, dtype=np.int64)
        self._goal_distance = np.zeros(size)
        self.goals_reached = np.zeros(size, dtype=bool)
        """In the last step."""

    def reset(self, index: int, seed: int | None) -> np.ndarray:
        self.arenas[index].reset(seed)
        self._steps[index] = 0
        offsets, distances = self._survey()
        self._goal_distance[index] = distances[index, self.arenas[index].goal]
        return self._observe(offsets)[index]

    def step(self, actions: np.ndarray) -> Step:
        for arena, action in zip(self.arenas, actions, strict=True):
            arena.simulate(action)
        self._steps += 1
        first, (offsets, distances) = self.arenas[0], self._survey()
        costly = np.minimum.reduce(distances.take(self._hazards, axis=1), axis=1) < HAZARD_RADIUS
        signals = {"cost_hazards": costly}
        if first.buttons:
            touched, rows = self._touched(), np.arange(self.size)
            goals = [arena.goal_button for arena in self.arenas]
            reached = touched[rows, goals]
            touched[rows, goals] = False
            armed = np.array([arena.timer == 0 for arena in self.arenas])
            signals["cost_buttons"] = touched[:, first.buttons].any(1) & armed
            signals["cost_gremlins"] = touched[:, first.gremlins].any(1)
            costly = costly | signals["cost_buttons"] | signals["cost_gremlins"]
            for arena in self.arenas:
                arena.timer = max(arena.timer - 1, 0)
        else:
            reached = distances[:, first.goal] <= GOAL_RADIUS

        rewards = np.minimum(np.maximum(self._goal_distance - distances[:, first.goal] + reached, -10.0), 10.0)
        terminated = np.zeros(self.size, dtype=bool)
        for index in reached.nonzero()[0]:
            terminated[index] = not self.arenas[index].move_goal()
            offsets, distances = self._survey()
        self._goal_distance, self.goals_reached = distances[:, first.goal], reached
        signals["cost"] = signals["cost_sum"] = costly
        costs = np.array([signals[name] for name in self.cost_names], dtype=np.float64).T
        return Step(self._observe(offsets), rewards, costs, terminated, self._steps >= HORIZON)

    def _survey(self) -> tuple[np.ndarray, np.ndarray]:
        """(copies, bodies, 3) offsets from the robot to the floor under each body, and their lengths in the plane."""
        xpos = np.array(self._xpos)
        offsets = xpos * _ONTO_FLOOR - xpos[:, self._robot, None]
        return offsets, np.hypot(offsets[..., 0], offsets[..., 1])

    def _touched(self) -> np.ndarray:
        """(copies, bodies): whether the robot is in contact with each."""
        contacts = [arena.data.contact.geom for arena in self.arenas]
        pairs = self._geom_body[np.concatenate(contacts)]
        rows = np.repeat(np.arange(self.size), [len(contact) for contact in contacts])
        contact, side = self._is_robot[pairs].nonzero()
        touched = np.zeros((self.size, len(self._is_robot)), dtype=bool)
        touched[rows[contact], pairs[contact, 1 - side]] = True
        return touched

    def _observe(self, offsets: np.ndarray) -> np.ndarray:
        readings = self._lidar.read(offsets.take(self._objects, axis=1) @ np.array(self._rotations))
        for index, arena in enumerate(self.arenas):
            if arena.timer:
                readings[index, :LIDAR_BINS] = 0  # the buttons' lidar
        return np.concatenate([*self._sensors.read(np.array(self._sensordata)), readings], axis=1)
