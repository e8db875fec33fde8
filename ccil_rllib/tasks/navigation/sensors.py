"""Observations for many arenas at once: the robot's own sensors, and lidar."""

import mujoco
import numpy as np

LIDAR_BINS = 16
LIDAR_RANGE = 3.0
_BIN_AND_NEIGHBOURS = (np.arange(LIDAR_BINS) + np.array([[0], [1], [-1]])) % LIDAR_BINS


class Lidar:
    """An object reads 1 at the robot and 0 from three metres on. It also spills into both neighbouring bins,
    in proportion to its bearing within its own. A bin keeps its largest reading."""

    def __init__(self, copies: int, groups: np.ndarray) -> None:
        """`groups` gives each object's group, in rising order."""
        self._shape = copies, (groups[-1] + 1) * LIDAR_BINS
        self._first_bins = np.arange(copies)[:, None] * self._shape[1] + groups * LIDAR_BINS

    def read(self, offsets: np.ndarray) -> np.ndarray:
        """(copies, groups x 16) readings from (copies, objects, 2) offsets in the robot's frame."""
        x, y = offsets[..., 0], offsets[..., 1]
        own, within = np.divmod(np.arctan2(y, x), 2 * np.pi / LIDAR_BINS)
        closeness = 1 - np.hypot(x, y) / LIDAR_RANGE  # where it is negative, the bin's 0 stays
        ahead = within * (LIDAR_BINS / (2 * np.pi)) * closeness
        bins = self._first_bins + _BIN_AND_NEIGHBOURS.take(own.astype(np.intp), axis=1, mode="wrap")
        readings = np.zeros(self._shape)
        np.maximum.at(readings.reshape(-1), bins.ravel(), np.concatenate([closeness, ahead, closeness - ahead]).ravel())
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
        parts = [sensordata.take(self._plain, axis=1)]
        if len(self._angles):
            angles = sensordata.take(self._angles, axis=1)
            parts.append(np.empty((len(angles), 2 * len(self._angles))))
            parts[-1][:, 0::2], parts[-1][:, 1::2] = np.sin(angles), np.cos(angles)
        for ball in self._balls:
            matrices = np.empty((len(sensordata), 9))
            for matrix, quaternion in zip(matrices, sensordata.take(ball, axis=1), strict=True):
                mujoco.mju_quat2Mat(matrix, quaternion)
            parts.append(matrices)
        return parts
