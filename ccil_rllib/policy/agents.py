"""From what a user names to something that plays: a controller, or a trained policy."""

import hashlib
from pathlib import Path

from ccil_rllib import archive
from ccil_rllib.envs.simulators.user_code import UserCode
from ccil_rllib.policy.controllers.coded_controller import CodedController
from ccil_rllib.policy.controllers.controller import FORMAT, Controller
from ccil_rllib.policy.controllers.onnx_controller import OnnxController
from ccil_rllib.policy.player import Agent
from ccil_rllib.policy.policy import load_policy


def names_controller(reference: str) -> bool:
    path = Path(reference)
    return not path.is_dir() and (path.suffix.lower() in (".onnx", ".py") or (":" in reference and not path.exists()))


def load_agent(reference: str, base: Path | None = None, action_form: str | None = None) -> Agent:
    """`reference` is FILE.py:NAME, MODEL.onnx, or a run's folder. A relative one is first looked for from `base`."""
    path = base / reference if base and (base / reference).exists() else Path(reference).expanduser()
    if not names_controller(str(path)):
        return load_policy(path)
    if path.suffix.lower() == ".onnx":
        return OnnxController.read(path, action_form)
    return CodedController.read(reference, base, action_form)


def controller_from_bytes(data: bytes, name: object) -> CodedController | OnnxController:
    content = archive.unpack(*FORMAT, data, name)
    if "model" in content:
        return OnnxController(**content | {"model": content["model"].tobytes()})
    return CodedController(UserCode(**content["code"]), content["name"], content["action_form"])


def agent_digest(agent: Agent) -> str:
    return agent.digest if isinstance(agent, Controller) else hashlib.sha256(agent.to_bytes()).hexdigest()[:8]
