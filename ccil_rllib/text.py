"""Text as people save, open and read it."""

import codecs
import warnings
from pathlib import Path

from ccil_rllib.errors import DataWarning, UserError


def read_utf8(path: Path) -> bytes:
    return to_utf8(path.read_bytes(), path)


def to_utf8(data: bytes, path: Path) -> bytes:
    """A file's content in UTF-8, without a byte-order mark, from UTF-8, UTF-16, UTF-32 or a Western code page."""
    head = data[:400]
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    if not data.isascii() or encoding != "utf-8-sig":
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            if encoding != "utf-8-sig":
                raise UserError(f"{path} starts as {encoding.upper()} text, but is damaged or cut short.") from None
            text = data.decode(errors="replace")
            stray = text.count("\ufffd")
            if len(text) - len(text.encode("ascii", "ignore")) > 2 * stray:
                message = f"{path} has bytes that are not UTF-8, and they are replaced."
            else:
                text = data.decode("cp1252", errors="replace")
                message = f"{path} is not UTF-8, so it is read as Western text (cp1252)."
            warnings.warn(message, DataWarning, stacklevel=2)
        data = text.replace("\ufeff", "").replace("\u00a0", " ").encode()
    if b"\0" in data:
        raise UserError(f"{path} is not a text file, or it is damaged: it holds NUL bytes.")
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def spreadsheet_text(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    return f"'{value}" if isinstance(value, str) and value.startswith(FORMULA_STARTS) else value


def figure(value: float, digits: int = 4) -> str:
    """So many significant digits, or the whole number where that would take an exponent: 71,838 and not 7.184e+04."""
    return f"{value:,.0f}" if 10**digits - 0.5 <= abs(value) < 1e15 else f"{value:.{digits}g}"
