"""Reading a YAML file strictly: no repeated keys, and no expansion beyond a size limit."""

import re
from pathlib import Path
from typing import Any

import yaml

from ccil_rllib.errors import UserError
from ccil_rllib.text import read_utf8

MAX_BYTES = 256 * 2**10
_MAX_NODES = 100_000
_EXPONENT = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+")


def _inspect(path: Path, root: yaml.Node) -> None:
    """Walks aliases as loading would, so a file that expands without end is refused early.

    It also marks values such as 1e-3 as numbers, which PyYAML takes for text.
    """
    pending, seen = [root], 0
    while pending:
        node = pending.pop()
        if isinstance(node, yaml.MappingNode):
            keys = set()
            for key, _ in node.value:
                name = key.value if isinstance(key, yaml.ScalarNode) else id(key)
                if name in keys:
                    raise UserError(f"{path}, line {key.start_mark.line + 1}: '{key.value}' is given twice.")
                keys.add(name)
            values, children = [value for _, value in node.value], [child for pair in node.value for child in pair]
        else:
            values = children = node.value if isinstance(node, yaml.SequenceNode) else []
        for value in values:
            if isinstance(value, yaml.ScalarNode) and not value.style and _EXPONENT.fullmatch(value.value):
                value.tag = "tag:yaml.org,2002:float"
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
        loader = yaml.SafeLoader(text)
        if root := loader.get_single_node():
            _inspect(path, root)
        return root and loader.construct_document(root)
    except UserError:
        raise
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}.") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        raise UserError(f"{path}{where} is not valid YAML: {getattr(error, 'problem', error)}.") from None
