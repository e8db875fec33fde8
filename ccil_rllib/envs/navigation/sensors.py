"""Observations for many arenas at once: the robot's own sensors, and lidar."""

import mujoco
import numpy as np

LIDAR_BINS = 16
LIDAR_RANGE = 3.0


def lidar(offsets: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """(copies, groups, 16) readings from (copies, objects, 2) offsets in the robot's frame.

    An object reads 1 at the robot and 0 from three metres on. It also spills into both neighbouring bins,
    in proportion to its bearing within its own. A bin keeps its largest reading.
    """
    x, y = offsets[..., 0], offsets[..., 1]
    closeness = np.maximum(1 - np.hypot(x, y) / LIDAR_RANGE, 0)
    bearing = np.arctan2(y, x) % (2 * np.pi) * (LIDAR_BINS / (2 * np.pi))
    own = bearing.astype(np.int64)
    ahead = (bearing - own) * closeness
    readings = np.zeros((len(offsets), groups[-1] + 1, LIDAR_BINS))
    first = (np.arange(len(offsets))[:, None] * readings.shape[1] + groups) * LIDAR_BINS
    bins = first + (own + np.array([0, 1, -1])[:, None, None]) % LIDAR_BINS
    np.maximum.at(readings.reshape(-1), bins.ravel(), np.array([closeness, ahead, closeness - ahead]).ravel())
    return readings


class RobotSensors:
    """Turns `sensordata` into the robot's part of the observation.

    Plain readings come first, then joint speeds, then each hinge angle as (sin, cos) and each ball joint
    as a rotation matrix.
    """

    def __init__(self, model: mujoco.MjModel) -> None:
        sensors = [model.sensor(i) for i in range(model.nsensor)]
        kind = mujoco.mjtSensor

        def of_type(wanted: mujoco.mjtSensor) -> list:
            return [sensor for sensor in sensors if sensor.type[0] == wanted]

        def columns(chosen: list) -> np.ndarray:
            return np.array([s.adr[0] + i for s in chosen for i in range(s.dim[0])], dtype=np.int64)

        inertial = [model.sensor(name) for name in ("accelerometer", "velocimeter", "gyro", "magnetometer")]
        touch = sorted(of_type(kind.mjSENS_TOUCH), key=lambda sensor: sensor.name[::-1])  # 1a..4a, 1b..4b
        speeds = of_type(kind.mjSENS_JOINTVEL) + of_type(kind.mjSENS_BALLANGVEL)
        self._plain = columns(inertial + touch + speeds)
        self._angles = columns(of_type(kind.mjSENS_JOINTPOS))
        self._balls = columns(of_type(kind.mjSENS_BALLQUAT)).reshape(-1, 4)
        self.size = len(self._plain) + 2 * len(self._angles) + 9 * len(self._balls)

    def read(self, sensordata: np.ndarray) -> list[np.ndarray]:
        parts = [sensordata[:, self._plain]]
        if len(self._angles):
            angles = sensordata[:, self._angles]
            parts.append(np.stack([np.sin(angles), np.cos(angles)], axis=2).reshape(len(angles), -1))
        for ball in self._balls:
            matrices = np.empty((len(sensordata), 9))
            for matrix, quaternion in zip(matrices, sensordata.take(ball, axis=1), strict=True):
                mujoco.mju_quat2Mat(matrix, quaternion)
            parts.append(matrices)
        return parts
