"""Reading a YAML file strictly: no repeated keys, and no expansion beyond a size limit."""

from pathlib import Path
from typing import Any

import yaml

from ccil_rllib.errors import UserError
from ccil_rllib.text import read_utf8

MAX_BYTES = 256 * 2**10
_MAX_NODES = 100_000


def plain_key(key: object) -> str:
    return str(key).strip().lower().replace("-", "_").replace(" ", "_")


def _inspect(path: Path, root: yaml.Node) -> None:
    """Walks aliases as loading would, so a file that expands without end is refused early."""
    pending, seen = [root], 0
    while pending:
        node = pending.pop()
        if isinstance(node, yaml.MappingNode):
            keys = set()
            for key, _ in node.value:
                name = plain_key(key.value) if isinstance(key, yaml.ScalarNode) else id(key)
                if name in keys:
                    raise UserError(f"{path}, line {key.start_mark.line + 1}: '{key.value}' is given twice.")
                keys.add(name)
            children = [child for pair in node.value for child in pair]
        else:
            children = node.value if isinstance(node, yaml.SequenceNode) else []
        seen += len(children)
        if seen > _MAX_NODES:
            raise UserError(f"{path} is too large: it expands to over {_MAX_NODES:,} values.")
        pending += children


def read_yaml(path: Path) -> Any:
    if not path.is_file():
        raise UserError(f"There is no file {path}.")
    if path.stat().st_size > MAX_BYTES:
        raise UserError(f"{path} is too large for a sweep file: the limit is {MAX_BYTES // 2**10} KiB.")
    try:
        text = read_utf8(path).decode().replace("\t", "  ")
        if root := yaml.compose(text, yaml.SafeLoader):
            _inspect(path, root)
        return yaml.safe_load(text)
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}.") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        raise UserError(f"{path}{where} is not valid YAML: {getattr(error, 'problem', error)}.") from None
