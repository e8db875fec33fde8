"""A method in a user's own file: a `ConstraintRule` or a whole algorithm, with the settings that it declares."""

import difflib
import inspect
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pydantic

from ccil_rllib.envs.simulators.user_code import UserCode
from ccil_rllib.errors import DataWarning, UserError, unknown
from ccil_rllib.learning.constraint import ConstraintRule
from ccil_rllib.settings.declared import AdversarialSettings
from ccil_rllib.settings.methods import ADVERSARIAL_VERSIONS, Method

_loaded: dict[tuple, "OwnMethod"] = {}


@dataclass(frozen=True, kw_only=True)
class OwnMethod(Method):
    code: UserCode
    rule: type[ConstraintRule]
    algorithm: type | None = None
    """A subclass of `AdversarialAlgorithm`, if the user gave one. `rule` is then its attribute of that name."""

    def __reduce__(self) -> tuple:
        """Its classes are made again from the file's text, on any node."""
        return _load, (self.code, self.title)


def read_method(reference: str, base: Path | None = None) -> OwnMethod:
    """FILE.py:CLASS or MODULE:CLASS. A file that has only one rule need not name it."""
    where, name = (reference, "") if reference.endswith(".py") else reference.rsplit(":", 1)
    code, name = UserCode.read(where.strip(), base), name.strip()
    held = vars(code.load())
    rules = [key for key, v in held.items() if inspect.isclass(v) and issubclass(_rule_of(v), ConstraintRule)]
    own = [key for key in rules if not held[key].__module__.startswith("ccil_rllib.")]
    if not own or (name in held and name not in rules):
        raise UserError(
            f"{code.target}: {name or 'it'} must be a subclass of ccil_rllib.ConstraintRule or AdversarialAlgorithm."
        )
    if not name and len(own) > 1:
        raise UserError(f"{code.target} has several rules. Say which, as in {code.target}:{own[0]}.")
    if name and name not in rules:
        raise unknown(f"class of {code.target}", name, own)
    method = _load(code, name or own[0])
    _check_names(method.rule)
    _check_state(method.rule)
    return method


def _rule_of(given: type) -> Any:
    """An algorithm is known by its base's name, since importing that takes seconds."""
    is_algorithm = any(base.__name__ == "AdversarialAlgorithm" for base in given.__mro__)
    return given.rule if is_algorithm else given  # type: ignore[attr-defined]


def _load(code: UserCode, name: str) -> OwnMethod:
    given, digest = code.function(name), code.digest(name)
    if (given, name, digest) not in _loaded:
        rule = _rule_of(given)
        how = _settings_class([given, rule], code, name), ADVERSARIAL_VERSIONS, not rule.keeps_limits, digest
        parts = {"code": code, "rule": rule, "algorithm": None if rule is given else given}
        _loaded[given, name, digest] = OwnMethod(f"{code.target}:{name}", name, *how, **parts)
    return _loaded[given, name, digest]


def _check_names(rule: type) -> None:
    """A misspelt hook would never be called, and the run would be GAIL's under the user's name. A member that the
    rule's own code uses is a helper."""
    hooks = [name for name in vars(ConstraintRule) if not name.startswith("_")] + ["Settings"]
    members = {name: value for base in rule.__mro__[:-1] for name, value in vars(base).items()}
    functions = [inspect.unwrap(getattr(value, "fget", value)) for value in members.values()]
    codes = [function.__code__ for function in functions if inspect.isfunction(function)]
    for code in codes:  # the list grows by the functions that are nested in them
        codes += filter(inspect.iscode, code.co_consts)
    used = {name for code in codes for name in code.co_names}
    for name in members.keys() - hooks - (used - {"settings"}):
        nearest = difflib.get_close_matches(name, hooks, 1, 0.75)
        if nearest and not name.startswith("_"):
            raise UserError(f"{rule.__name__}.{name} is never used. Did you mean {nearest[0]}?")


def _check_state(rule: type[ConstraintRule]) -> None:
    updates, gets, sets = (
        getattr(rule, m) is not getattr(ConstraintRule, m) for m in ("update", "get_state", "set_state")
    )
    if gets != sets:
        raise UserError(f"{rule.__name__} needs both get_state and set_state, or neither.")
    if updates and not gets:
        message = (
            f"{rule.__name__} has update but no get_state and set_state, so a resumed run forgets what it learned."
        )
        warnings.warn(message, DataWarning, stacklevel=2)


def _settings_class(classes: list[type], code: UserCode, name: str) -> type[AdversarialSettings]:
    """The recipe's settings, and those that these classes declare."""
    bases = dict.fromkeys(base for each in classes for base in each.__mro__)
    own = [vars(base)["Settings"] for base in bases if "Settings" in vars(base)]
    for declared in own:
        typed = {key for base in declared.__mro__ for key in vars(base).get("__annotations__", ())}
        plain = {} if issubclass(declared, pydantic.BaseModel) else vars(declared)
        if untyped := [key for key, v in plain.items() if key[0] != "_" and key not in typed and not callable(v)]:
            raise UserError(f"{name}.Settings: give {untyped[0]} a type, as in '{untyped[0]}: float = 0.5'.")
        if capitals := [key for key in vars(declared).get("__annotations__", ()) if key != key.lower()]:
            raise UserError(f"{name}.Settings: write {capitals[0]} in lower case, as a sweep file's keys are read.")
        if taken := sorted(typed & set(AdversarialSettings.model_fields)):
            raise UserError(
                f"{name}.Settings: the recipe has a setting {taken[0]} already. Read that, or rename yours."
            )

    def reduce(settings: Any) -> tuple:
        return _restored, (code, name, dict(settings))

    try:
        made: Any = type(
            f"{name}Settings", (*own, AdversarialSettings), {"__reduce__": reduce, "__module__": classes[0].__module__}
        )
        fields = made.model_fields
        if required := [key for key in fields if fields[key].is_required()]:
            raise UserError(f"{name}.Settings: give {required[0]} a default.")
        made(**{key: field.get_default(call_default_factory=True) for key, field in fields.items()}).model_dump_json()
    except UserError:
        raise
    except (pydantic.PydanticUserError, TypeError, ValueError) as error:
        cause = " ".join(str(error).splitlines()[:3])
        raise UserError(
            f"{name}.Settings takes numbers, text, flags and lists, with defaults of their types: {cause}"
        ) from None
    return made


def _restored(code: UserCode, name: str, values: dict[str, Any]) -> Any:
    return _load(code, name).settings_class(**values)
