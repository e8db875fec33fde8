"""Secrets among a simulator's arguments, which nothing may store or print.

As soon as arguments are read, each secret moves into an environment variable, and a placeholder such as
`${CCIL_SECRET_API_TOKEN}` stands in for it. Only the simulator's constructor gets the value back.
"""

import os
import re
from collections.abc import Callable
from typing import Any

from ccil_rllib.errors import UserError

_PREFIX = "CCIL_SECRET_"
_PLACEHOLDER = re.compile(rf"\$\{{({_PREFIX}\w+)(:int)?\}}")
_WORD = (
    r"(?:pass(?:word|wd|phrase|code)|(?<![a-z])(?:pass|pwd?|pin|auth|sig)(?![a-z])|secret|token(?!s|iz)|credential"
    r"|authorization|cookie|jwt|licen[cs]e|(?:api|access|account|app|client|private|subscription).?key)"
)
_SECRET_NAME = re.compile(rf"{_WORD}(?!.*(?:file|path|dir|name|type|mode|url|uri|user)$)", re.IGNORECASE)
_WITHIN_TEXT = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(://[^/?:@\s]*:)(?!\d+/)(\S+)(?=@)",  # A URL's password may hold an unescaped / or @.
        r"(https?://)([^/?:@\s]+)(?=@)",
        rf"((?:{_WORD}|[?&]key\b)[\w.-]*[\"']?(?:=|\": ?)[\"']?)([^&;\s\"']+)",  # A query, or a connection string
        r"(\bBearer )(\S+)",
        r"(^)((?:sk-|gh[ps]_|hf_|xox[bp]-|AKIA|eyJ)(?=.*\d)[\w.-]{16,}$)",  # The forms of well-known services' keys
    )
]
_moved: dict[str, str] = {}
"""The variables that this process has set."""


def hidden(arguments: Any) -> Any:
    """Return a copy of `arguments`, which may be nested, with a placeholder for each secret."""
    return _mapped(_hide, arguments)


def revealed(arguments: Any) -> Any:
    """Return a copy of `arguments` with each placeholder's value."""
    return _mapped(_reveal, arguments)


def variables() -> dict[str, str]:
    """Return the environment variables that a process on another machine needs to build the simulator."""
    return {name: value for name, value in os.environ.items() if name.startswith(_PREFIX) and value}


def scrubbed(text: str) -> str:
    """Return a message of the simulator's with a placeholder for each secret that it quotes."""
    for name, value in variables().items():
        for form in (value, repr(value)[1:-1]):
            text = text.replace(form, f"${{{name}}}")
    return text


def _mapped(change: Callable[[Any, tuple[str, ...]], Any], value: Any, keys: tuple[str, ...] = ()) -> Any:
    if isinstance(value, dict):
        items = {key: _mapped(change, item, (*keys, str(key))) for key, item in value.items()}
        return value if all(items[key] is value[key] for key in value) else items
    if type(value) in (list, tuple):
        return type(value)(_mapped(change, item, keys) for item in value)
    return change(value, keys)


def _hide(value: Any, keys: tuple[str, ...]) -> Any:
    if type(value) is int and value >= 1000 and re.search(f"{_WORD}$", keys[-1], re.IGNORECASE):
        return _move(str(value), keys).replace("}", ":int}")
    if not isinstance(value, str) or _PLACEHOLDER.search(value):
        return value
    is_long_key = keys[-1].lower().endswith("key") and re.fullmatch(r"(?=.*\d)\S{16,}", value)
    if value and (is_long_key or _SECRET_NAME.search("_".join(keys))):
        return _move(value, keys)
    for pattern in _WITHIN_TEXT:
        value = pattern.sub(lambda found: found[1] + _move(found[2], keys), value)
    return value


def _move(secret: str, keys: tuple[str, ...]) -> str:
    """Keep the secret in a variable that is named for its argument, and return the placeholder."""
    if _PLACEHOLDER.fullmatch(secret):
        return secret
    name = _PREFIX + re.sub(r"[^A-Z0-9]", "_", "_".join(keys).upper())
    while _moved.setdefault(name, secret) != secret:  # Another simulator has an argument of this name.
        name += "_"
    os.environ[name] = secret
    return f"${{{name}}}"


def _reveal(value: Any, keys: tuple[str, ...]) -> Any:
    if not isinstance(value, str) or not _PLACEHOLDER.search(value):
        return value
    try:
        text = _PLACEHOLDER.sub(lambda found: os.environ[found[1]], value)
    except KeyError as missing:
        raise UserError(
            f"The simulator's argument {keys[0]} holds a secret, which is never stored. Give it again with --env-arg, "
            f"or set the environment variable {missing.args[0]} on each machine that runs the simulator."
        ) from None
    return int(text) if value.endswith(":int}") else text
