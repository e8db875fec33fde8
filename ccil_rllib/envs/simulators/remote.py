"""A copy in a process of its own, for a simulator that runs once in a process."""

import contextlib
import os
import pickle
import signal
import socket
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from multiprocessing.connection import Connection
from typing import Any

import cloudpickle
import gymnasium

from ccil_rllib.envs.simulators.adapter import Adapter
from ccil_rllib.envs.simulators.costs import Signal
from ccil_rllib.errors import UserError

_PLAIN = bool, int, float, str
_CLOSING_SECONDS = 10


class RemoteCopy(gymnasium.Env):
    """Stands in for the `Adapter` that `make` gives there. Of `info`, only numbers, text and arrays come back."""

    def __init__(self, make: Callable[[], Adapter]) -> None:
        job = cloudpickle.dumps(make)
        ours, theirs = socket.socketpair()
        # Not multiprocessing: the processes that play episodes are daemons, which it allows no children.
        command = [sys.executable, "-m", __name__, str(theirs.fileno())]
        path = {"PYTHONPATH": os.pathsep.join(sys.path)}
        with theirs:
            self._process = subprocess.Popen(command, pass_fds=[theirs.fileno()], stdout=2, env=os.environ | path)
        self._pipe = Connection(ours.detach())
        try:
            self.observations, self.actions, self.cost_names, self.metadata = self._exchange(job)
        except BaseException:
            self.close()
            raise
        self.observation_space, self.action_space = self.observations, self.actions.own

    def _exchange(self, message: bytes) -> Any:
        try:
            self._pipe.send_bytes(message)
            answer = pickle.loads(self._pipe.recv_bytes())
        except (EOFError, ConnectionError):
            raise RuntimeError(f"The simulator's process ended with status {self._process.wait()}") from None
        if isinstance(answer, Exception):
            raise answer
        return answer

    def _call(self, method: str, *arguments: Any, **named: Any) -> Any:
        return self._exchange(cloudpickle.dumps((method, arguments, named)))

    def read_costs(self, signals: Sequence[Signal]) -> None:
        self._call("read_costs", signals)
        self.cost_names = tuple(signal.name for signal in signals)

    def horizon(self) -> int | None:
        return self._call("horizon")

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[Any, dict]:
        observation, self.last_info = self._call("reset", seed=seed)
        return observation, self.last_info

    def step(self, action: Any) -> Any:
        *result, self.last_info = self._call("step", action)
        return *result, self.last_info

    def render(self) -> Any:
        return self._call("render")

    def close(self) -> None:
        self._pipe.close()
        try:
            self._process.wait(_CLOSING_SECONDS)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()


def _portable(info: Mapping | None) -> dict:
    kept = {key: value for key, value in (info or {}).items() if isinstance(value, _PLAIN) or hasattr(value, "dtype")}
    return kept | ({"costs": info["costs"]} if info and "costs" in info else {})


def _answer(pipe: Connection, call: Callable[[], Any]) -> None:
    try:
        result = call()
    except (UserError, MemoryError) as error:
        result = error
    except Exception as error:  # its class may not load on the other side
        result = RuntimeError(f"{type(error).__name__}: {error}")
    pipe.send_bytes(cloudpickle.dumps(result))


def _serve(pipe: Connection) -> None:
    envs: list[Adapter] = []

    def build() -> tuple:
        envs.append(env := pickle.loads(pipe.recv_bytes())())
        return env.observations, env.actions, env.cost_names, dict(env.metadata)

    def call() -> Any:
        result = getattr(envs[0], method)(*arguments, **named)
        return (*result[:-1], _portable(result[-1])) if method in ("reset", "step") else result

    with contextlib.suppress(EOFError, ConnectionError):  # the parent has finished, or is gone
        _answer(pipe, build)
        while True:
            method, arguments, named = pickle.loads(pipe.recv_bytes())
            _answer(pipe, call)
    for env in envs:
        env.close()


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends this process
    _serve(Connection(int(sys.argv[1])))
