"""Text as people save, open and read it."""

import json
from pathlib import Path

from ccil_rllib.errors import UserError, warn


def read_utf8(path: Path) -> bytes:
    return to_utf8(path.read_bytes(), path)


def to_utf8(data: bytes, path: Path) -> bytes:
    """Return Unicode text of any encoding as UTF-8, with plain line ends and spaces, and no byte-order mark."""
    text = data.decode(json.detect_encoding(data), errors="replace")
    if "\0" in text:
        raise UserError(f"{path} is not a text file, or it is damaged: it holds NUL bytes.")
    if "\ufffd" in text:
        warn(f"{path} has characters that are not UTF-8, and are read as \ufffd. To keep them, save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").replace("\u00a0", " ").encode()


FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def spreadsheet_text(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    return f"'{value}" if isinstance(value, str) and value.startswith(FORMULA_STARTS) else value


def figure(value: float, digits: int = 4) -> str:
    """So many significant digits, or the whole number where that would take an exponent: 71,838 and not 7.184e+04."""
    return f"{value:,.0f}" if 10**digits - 0.5 <= abs(value) < 1e15 else f"{value:.{digits}g}"
