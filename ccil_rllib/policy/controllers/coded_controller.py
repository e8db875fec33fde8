"""A controller written in Python: a function, a class, or an object that can be called."""

import contextlib
import copy
import inspect
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ccil_rllib import archive
from ccil_rllib.envs.simulators.user_code import UserCode
from ccil_rllib.errors import UserError
from ccil_rllib.policy.controllers.contents import GENERATORS, reachable
from ccil_rllib.policy.controllers.controller import FORMAT, Act, Controller
from ccil_rllib.policy.player import Copies

_NAMED = "env", "info", "rng"


@dataclass(frozen=True, eq=False)
class CodedController(Controller):
    """Each episode gets a new instance of a class, or a copy of an object, whose `reset` is called if it has one."""

    code: UserCode
    name: str
    action_form: str | None = None

    @classmethod
    def read(cls, reference: str, base: Any = None, action_form: str | None = None) -> "CodedController":
        where, name = (reference, "policy") if reference.endswith(".py") else reference.rsplit(":", 1)
        controller = cls(UserCode.read(where, base), name, action_form)
        _roles(controller._found, name)
        return controller

    @property
    def _found(self) -> Any:
        return self.code.function(self.name)

    @property
    def reference(self) -> str:
        return f"{self.code.reference}:{self.name}"

    @property
    def label(self) -> str:
        return f"{self.code.target}:{self.name}"

    @property
    def digest(self) -> str:
        return self.code.digest(self.name)

    @property
    def reads_simulator(self) -> bool:
        return bool({"env", "info"} & {*_roles(self._found, self.name), *_constructor_roles(self._found)})

    def form(self, deterministic: bool) -> str:
        return "programmed"

    def to_bytes(self) -> bytes:
        return archive.pack(*FORMAT, asdict(self))

    @contextlib.contextmanager
    def _blamed(self) -> Iterator[None]:
        try:
            yield
        except (UserError, MemoryError):
            raise
        except (Exception, SystemExit) as error:
            raise UserError(f"The controller {self.name} raised {self.code.blame(error)}") from error

    def episodes(self, copies: Copies, deterministic: bool) -> Callable[[Any, np.random.Generator], Act]:
        found = self._found
        roles, needs = _roles(found, self.name), _constructor_roles(found)

        def start(env: Any, rng: np.random.Generator) -> Act:
            given = {"env": env.unwrapped if env is not None else None, "rng": rng}
            with self._blamed():
                function: Any = (
                    found(**{role: given[role] for role in needs}) if inspect.isclass(found) else _own(found)
                )
                if callable(getattr(function, "reset", None)) and not _required(function.reset):
                    function.reset()

            def act(row: np.ndarray) -> np.ndarray:
                given["observation"] = copies.layout.unflatten(row)
                if "info" in roles:
                    given["info"] = env.get_wrapper_attr("last_info")
                with self._blamed():
                    return copies.actions.flatten(function(*(given[role] for role in roles)))

            return act

        return start

    def shared_data(self) -> dict[str, Any]:
        """Return what all its episodes have in common, by name: whatever its modules hold."""
        first, *helpers = dict.fromkeys(self.code.modules())
        prefixes = {first: ""} | {module: f"{module.__name__}." for module in helpers}
        held = ((prefix, *item) for module, prefix in prefixes.items() for item in vars(module).items())
        return {prefix + name: value for prefix, name, value in held if not name.startswith("__")}


def _own(found: Any) -> Any:
    """Copy an object, or a method's. Generators stay shared, or every episode would draw the same numbers."""
    shared = {id(item): item for item in reachable(found) if isinstance(item, GENERATORS)}
    with contextlib.suppress(TypeError):  # It holds a handle, such as a model's session.
        return copy.deepcopy(found, shared)
    return found


def _required(function: Callable) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    return [p.name for p in parameters if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD]


def _constructor_roles(found: Any) -> list[str]:
    names = _required(found) if inspect.isclass(found) else []
    if set(names) - {"env", "rng"}:
        raise UserError(
            f"{found.__name__}({', '.join(names)}) cannot be built: only env and rng are given to a constructor. "
            "Give its other arguments defaults, or name an instance."
        )
    return names


def _roles(found: Any, name: str) -> list[str]:
    """Return what each argument without a default stands for. Of two whose names say nothing, the first is `env`."""
    if inspect.isclass(found) and not any("__call__" in vars(base) for base in found.__mro__):
        raise UserError(f"The class {name} needs a method __call__(self, observation) that returns the action.")
    names = (_required(found.__call__)[1:] if inspect.isclass(found) else _required(found)) or ["row"]
    unnamed = [n for n in names if n not in _NAMED]
    if not 0 < len(unnamed) <= 2 - ("env" in names):
        raise UserError(f"{name} must take the observation, and may also take env, info and rng, not {names}.")
    return ["observation" if n == unnamed[-1] else "env" if n in unnamed else n for n in names]
