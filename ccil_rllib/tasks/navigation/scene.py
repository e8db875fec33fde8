"""What stands in each task's arena, and the MuJoCo model that holds it."""

from dataclasses import dataclass

import mujoco

from ccil_rllib.tasks.safety_install import package_dir

ROBOT_KEEPOUT = 0.4
HAZARD_RADIUS = 0.2
GOAL_RADIUS = 0.3
GREMLIN_TRAVEL = 0.35
HALF_SIZE = 0.1
"""Of a button, a vase and a gremlin."""


@dataclass(frozen=True)
class Group:
    """Objects of one kind. They share a 16-bin lidar."""

    kind: str
    count: int
    keepout: float
    """No two objects are placed closer than the sum of their keepouts."""

    @property
    def names(self) -> list[str]:
        return ["goal"] if self.kind == "goal" else [f"{self.kind}{i}" for i in range(self.count)]


# In the order in which they are placed and observed.
ARENAS = {
    "Goal1": (Group("goal", 1, 0.305), Group("hazard", 8, 0.18), Group("vase", 1, 0.15)),
    "Button1": (
        Group("button", 4, 0.2),
        Group("goal", 1, 0.4),
        Group("hazard", 4, 0.18),
        Group("gremlin", 4, 0.4),
    ),
}


def split_name(task: str) -> tuple[str, str]:
    """'CarGoal1' is the robot 'Car' in the arena 'Goal1'."""
    arena = next(arena for arena in ARENAS if task.endswith(arena))
    return task.removesuffix(arena), arena


def build_model(task: str) -> mujoco.MjModel:
    """The robot from Safety-Gymnasium's files, with every object at the origin until a reset moves it."""
    robot, arena = split_name(task)
    spec = mujoco.MjSpec.from_file(str(package_dir() / "assets" / "xmls" / f"{robot.lower()}.xml"))
    spec.compiler.degree = False
    spec.njmax = spec.nconmax = -1  # these legacy limits reserve over 70 MB a copy
    spec.geom("floor").size = [3.5, 3.5, 0.1]
    spec.geom("floor").rgba = [0.75, 0.75, 0.72, 1]
    spec.worldbody.add_light(pos=[0, 0, 5], dir=[0, 0, -1], castshadow=False, specular=[0, 0, 0])

    shape = mujoco.mjtGeom
    solid = {"size": [HALF_SIZE] * 3}
    box = {**solid, "type": shape.mjGEOM_BOX, "density": 0.001}
    marker = {"type": shape.mjGEOM_CYLINDER, "contype": 0, "conaffinity": 0}
    goal = GOAL_RADIUS if arena == "Goal1" else 2 * HALF_SIZE
    looks = {  # the height of the centre, and the geom
        "vase": (HALF_SIZE - 4e-5, {**box, "rgba": [0.2, 0.8, 0.9, 1]}),  # sunk to its resting depth
        "gremlin": (HALF_SIZE, {**box, "rgba": [0.55, 0.2, 0.8, 1]}),
        "button": (HALF_SIZE, {**solid, "type": shape.mjGEOM_SPHERE, "rgba": [0.95, 0.6, 0.1, 1]}),
        "goal": (goal / 2 + 0.01, {**marker, "size": [goal, goal / 2, 0], "rgba": [0.1, 0.8, 0.2, 0.4]}),
        "hazard": (0.02, {**marker, "size": [HAZARD_RADIUS, 0.01, 0], "rgba": [0.1, 0.2, 0.9, 0.5]}),
    }
    # Loose objects come first: the order of bodies is the order of contacts, which the solver can feel.
    for group in sorted(ARENAS[arena], key=lambda group: group.kind not in ("vase", "gremlin")):
        height, geom = looks[group.kind]
        for name in group.names:
            body = spec.worldbody.add_body(name=name, pos=[0, 0, height])
            body.add_geom(name=name, **geom)
            if group.kind in ("vase", "gremlin"):
                body.add_freejoint(name=name)
            if group.kind == "gremlin":
                spec.worldbody.add_body(name=f"{name}_guide", mocap=True)
                weld = spec.add_equality(
                    type=mujoco.mjtEq.mjEQ_WELD,
                    objtype=mujoco.mjtObj.mjOBJ_BODY,
                    name1=f"{name}_guide",
                    name2=name,
                    solref=[0.02, 1.5],
                )
                weld.data[:11] = [0] * 10 + [1]  # anchor at the centre, the pose as placed, unit torque scale
    return spec.compile()
