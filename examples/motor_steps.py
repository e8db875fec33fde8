"""Plot the step responses of the motor's PI controller and of an exported policy, under a light and a heavy load.

python examples/motor_steps.py runs/motor.onnx runs/steps.png
"""

import json
import sys
from collections.abc import Callable

import numpy as np
import onnxruntime
from matplotlib.figure import Figure
from motor import PI, SECONDS, STEPS, Motor


class Deployed:
    """All that a program needs to run the file: it keeps the state from one step to the next."""

    def __init__(self, path: str) -> None:
        self.session = onnxruntime.InferenceSession(path)
        first = json.loads(self.session.get_modelmeta().custom_metadata_map["initial_state"])
        self.state = np.array([first], np.float32)

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        inputs = {"observations": np.array([observation], np.float32), "state": self.state}
        actions, self.state = self.session.run(["actions", "next_state"], inputs)
        return actions[0]


def speeds(motor: Motor, controller: Callable[[np.ndarray], np.ndarray]) -> list[float]:
    observation, found = motor.reset(seed=0)[0], []
    for _ in range(STEPS):
        observation, *_, info = motor.step(controller(observation))
        found.append(info["speed"])
    return found


if __name__ == "__main__":
    model, picture = sys.argv[1:]
    figure, times = Figure((9, 4.6), layout="constrained"), 1000 * SECONDS * np.arange(1, STEPS + 1)
    for (whole, near), load in zip(figure.subplots(2, 2, sharex=True, sharey="row").T, (0.7, 1.4), strict=True):
        motor = Motor(load)
        for name, controller, style in (("PI controller", PI(), "k-"), ("ONNX policy", Deployed(model), "C1--")):
            whole.plot(times, response := speeds(motor, controller), style, label=name)
            near.plot(times, np.array(response) - motor.wanted, style)
        whole.axhline(motor.wanted, color="0.6", linewidth=0.8)
        whole.set(title=f"load = {load}", ylabel="speed (rad/s)")
        near.axhline(0, color="0.6", linewidth=0.8)
        near.set(xlabel="time (ms)", ylabel="error (rad/s)", ylim=(-3, 3))
    whole.legend(frameon=False)
    figure.savefig(picture, dpi=100)
