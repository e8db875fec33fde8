"""Off-screen rendering with or without a display."""

import functools
import os
import subprocess
import sys

from ccil_rllib.errors import UserError

_PROBE = "import mujoco; mujoco.Renderer(mujoco.MjModel.from_xml_string('<mujoco/>'), 8, 8).render()"


@functools.cache
def choose_backend() -> str:
    """Find an OpenGL backend that works, and make it MuJoCo's and Gymnasium's for this process.

    Each candidate is tried in a child process, because a backend that fails can abort the interpreter.
    """
    asked = os.environ.get("MUJOCO_GL")
    if not asked and sys.platform != "linux":
        return "default"
    candidates = [asked] if asked else ["glfw"] * ("DISPLAY" in os.environ) + ["egl", "osmesa"]
    for backend in candidates:
        env = {**os.environ, "MUJOCO_GL": backend}
        if subprocess.run([sys.executable, "-c", _PROBE], env=env, capture_output=True).returncode == 0:
            os.environ["MUJOCO_GL"] = backend
            return backend
    raise UserError(
        f"Cannot render: no working OpenGL backend among {', '.join(candidates)}. Without a display, "
        "install OSMesa (on Debian or Ubuntu: apt-get install libosmesa6) and leave MUJOCO_GL unset."
    )
