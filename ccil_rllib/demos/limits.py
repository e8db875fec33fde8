"""How large demonstrations may be, in one file or in many. All files are measured before any is unpacked."""

from typing import NamedTuple

from ccil_rllib.errors import UserError

MAX_BYTES = 4 * 2**30
MAX_VALUES = 500_000_000
MAX_FILES = 20_000
WORKBOOK_WEIGHT = 16
"""A workbook counts this many times its size, as it is that much slower to read."""


class Size(NamedTuple):
    bytes: int
    values: int


def check_size(name: object, size: float, values: float = 0) -> None:
    if size > MAX_BYTES or values > MAX_VALUES:
        raise UserError(
            f"{name} is too large. The limit for all files together is {MAX_BYTES // 2**30} GiB unpacked or "
            f"{MAX_VALUES:,} values, and 1/{WORKBOOK_WEIGHT} of that for workbooks. Keep fewer episodes."
        )


def check_file_count(name: object, count: int) -> None:
    if count > MAX_FILES:
        raise UserError(f"{name} is too large: the limit is {MAX_FILES:,} files. Keep fewer, or join them.")
