"""A controller that is an ONNX model: one that `ccil export` wrote, or any that maps observations to actions."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ccil_rllib import archive
from ccil_rllib.errors import UserError
from ccil_rllib.policy.controllers.controller import FORMAT, Act, Controller
from ccil_rllib.policy.network import draw_noise
from ccil_rllib.policy.player import Copies

_MASK_INPUTS = "action_mask", "action_masks"
_INPUT_TYPES = {"tensor(double)": np.float64, "tensor(bool)": bool}


@cache
def _session(model: bytes) -> Any:
    import onnxruntime  # slow to import

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    return onnxruntime.InferenceSession(model, options, providers=["CPUExecutionProvider"])


@dataclass(frozen=True, eq=False, repr=False)
class OnnxController(Controller):
    """Its first input is the observation. Further ones are states, which start at zero: each is fed from the output
    that has its place among those that are not the action."""

    path: str
    model: bytes
    action_form: str | None = None

    @classmethod
    def read(cls, path: Path, action_form: str | None = None) -> "OnnxController":
        import onnx  # slow to import

        if not path.is_file():
            raise UserError(f"There is no file {path}.")
        try:
            _session(model := onnx.load(path).SerializeToString())  # with any weights that lie beside it
        except Exception as error:
            raise UserError(f"Cannot read {path} as an ONNX model: {error}") from None
        return cls(str(path.absolute()), model, action_form)

    @property
    def reference(self) -> str:
        return self.path

    @property
    def label(self) -> str:
        return Path(self.path).name

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.model).hexdigest()[:16]

    @property
    def episode_limits(self) -> dict[str, float]:
        return json.loads(_session(self.model).get_modelmeta().custom_metadata_map.get("episode_limits", "{}"))

    @property
    def reads_simulator(self) -> bool:
        return False

    def form(self, deterministic: bool) -> str:
        draws = any(one.name == "noise" for one in _session(self.model).get_inputs())
        return "sampled" if draws and not deterministic else "deterministic"

    def to_bytes(self) -> bytes:
        return archive.pack(*FORMAT, asdict(self) | {"model": np.frombuffer(self.model, np.uint8)})

    def episodes(self, copies: Copies, deterministic: bool) -> Callable[[Any, np.random.Generator], Act]:
        session, layout, actions = _session(self.model), copies.layout, copies.actions
        inputs, outputs = {one.name: one for one in session.get_inputs()}, [one.name for one in session.get_outputs()]
        shapes = {name: [size if isinstance(size, int) else 1 for size in one.shape] for name, one in inputs.items()}
        own = [name for name in inputs if name not in ("noise", "budget_left", *_MASK_INPUTS)]
        outputs.sort(key=lambda name: name not in ("actions", "action"))
        if not own or len(own) not in (1, len(outputs)):
            raise UserError(f"{self.path} has the inputs {', '.join(inputs)}. Call it from a function: FILE.py:NAME.")
        if missing := [name for name in self.episode_limits if name not in layout.episode_limits]:
            raise UserError(f"{self.path} reads what is left of its {missing[0]} budget. Give --episode-limit.")
        budgets = [layout.own_size + layout.added_mask + [*layout.episode_limits].index(n) for n in self.episode_limits]

        def shaped(values: np.ndarray, name: str) -> np.ndarray:
            if np.prod(shapes[name]) != values.size:
                found = f"{name} of the shape {inputs[name].shape}"
                raise UserError(f"{self.path} takes {found}, but there are {values.size}.")
            return values.reshape(shapes[name]).astype(_INPUT_TYPES.get(inputs[name].type, np.float32))

        def start(env: Any, rng: np.random.Generator) -> Act:
            given = {name: np.zeros(shapes[name]) for name in own[1:]} | {"noise": np.zeros(actions.outputs)}

            def act(row: np.ndarray) -> np.ndarray:
                given.update(dict.fromkeys(_MASK_INPUTS, row[layout.mask_columns]), budget_left=row[budgets])
                given[own[0]] = row[: layout.own_size]
                if "noise" in inputs and not deterministic:
                    given["noise"] = draw_noise(actions, rng)
                action, *states = session.run(outputs[: len(own)], {n: shaped(given[n], n) for n in inputs})
                given.update(zip(own[1:], states, strict=True))
                if action.size != len(actions.low):
                    raise UserError(f"{self.path} gives {action.size} values, but an action has {len(actions.low)}.")
                return action.ravel().astype(np.float64)

            return act

        return start
