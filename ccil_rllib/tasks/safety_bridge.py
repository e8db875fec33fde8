"""The real Safety-Gymnasium 1.0.0 on current Python, NumPy, Gymnasium and MuJoCo.

Its modules are mended as they are imported, and its files stay as they are. Nothing outside the package is
patched, and `safety_gymnasium` is taken out of `sys.modules` again afterwards.
"""

import functools
import importlib
import importlib.abc
import importlib.machinery
import re
import sys
import types
from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np

from ccil_rllib.tasks.catalog import HORIZON
from ccil_rllib.tasks.navigation.camera import Camera
from ccil_rllib.tasks.safety_install import PACKAGE, package_dir

_REPAIRS = [
    # Python 3.11 refuses an array as a dataclass default.
    (
        r"(?m)^(    \w+: np\.\w*array = )(COLOR\[.+\])$",
        r"\1__import__('dataclasses').field(default_factory=\2.copy)",
    ),
    # NumPy 2 raises where copy=False needs a copy.
    (r"np\.array\((\w+), copy=False\)", r"np.asarray(\1)"),
    # Gymnasium warns about float32 bounds on a float64 space.
    (r"(actuator_ctrlrange\.copy\(\))\.astype\(np\.float32\)", r"\1"),
    # One-element arrays no longer pass as scalars.
    (r"(joint_id = .*\.objid)", r"\1.item()"),
    (r"float\((self\.get_sensor\(sensor\))\)", r"\1.item()"),
]


class _RepairingLoader(importlib.machinery.SourceFileLoader):
    def get_code(self, fullname: str) -> types.CodeType:
        source = self.get_data(self.path).decode()
        for pattern, replacement in _REPAIRS:
            source = re.sub(pattern, replacement, source)
        return compile(source, self.path, "exec", dont_inherit=True)


class _RepairingFinder(importlib.abc.MetaPathFinder):
    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: types.ModuleType | None = None
    ) -> importlib.machinery.ModuleSpec | None:
        if not fullname.startswith(f"{PACKAGE}."):
            return None
        spec = importlib.machinery.PathFinder.find_spec(fullname, path)
        if spec and spec.origin:
            spec.loader = _RepairingLoader(fullname, spec.origin)
        return spec


def _pop_modules() -> dict[str, types.ModuleType]:
    return {name: sys.modules.pop(name) for name in list(sys.modules) if name.split(".")[0] == PACKAGE}


@functools.cache
def _builder_class() -> type:
    # An empty root stands in for the package's __init__, which imports wrappers that Gymnasium removed.
    root = types.ModuleType(PACKAGE)
    root.__path__ = [str(package_dir())]
    root.__file__ = str(package_dir() / "__init__.py")
    finder, previous = _RepairingFinder(), _pop_modules()
    sys.modules[PACKAGE] = root
    sys.meta_path.insert(0, finder)
    try:
        return importlib.import_module(f"{PACKAGE}.builder").Builder
    finally:
        sys.meta_path.remove(finder)
        _pop_modules()
        sys.modules.update(previous)


class SafetyGymnasiumEnv(gymnasium.Env):
    """A navigation task of the real package, with five-value steps and the cost in `info["cost"]`."""

    metadata = {"render_modes": ["rgb_array"], "render_fps": 30}  # noqa: RUF012

    def __init__(self, env_id: str, steps: int = HORIZON, render_mode: str | None = None) -> None:
        _, robot, kind, *_ = re.findall("[A-Z][a-z]*", env_id)
        config = {"agent_name": robot}
        if kind == "Race":
            config["floor_conf.type"] = "village"
        self.builder = _builder_class()(env_id, config=config)
        self.builder.task.num_steps = steps
        self.observation_space, self.action_space = self.builder.observation_space, self.builder.action_space
        self.render_mode = render_mode
        self._camera: Camera | None = None

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[np.ndarray, dict]:
        super().reset(seed=seed)
        self.close()  # the package builds a new model at each reset
        return self.builder.reset(seed=seed)

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict]:
        observation, reward, cost, terminated, truncated, info = self.builder.step(action)
        if hasattr(self.builder.task, "buttons"):  # the package leaves this out for a while after each press
            info.setdefault("cost_buttons", 0.0)
        return observation, reward, terminated, truncated, {**info, "cost": cost}

    def render(self) -> Any:
        self._camera = self._camera or Camera(self.builder.task.model, self.builder.task.data)
        return self._camera.picture()

    def close(self) -> None:
        if self._camera:
            self._camera.close()
        self._camera = None
