"""What a check has to say."""

from typing import NamedTuple

import numpy as np


class Finding(NamedTuple):
    text: str
    """The column, what is amiss, the likely cause and the fix."""
    certain: bool
    """What is certainly wrong is refused. What is only odd is a warning."""


class Remark(Finding):
    """Something that is worth knowing and no fault. It is shown as a note."""


def span(values: np.ndarray) -> str:
    """Return the values' range in words, with enough digits to tell its ends apart."""
    low, high = float(values.min()), float(values.max())
    if low == high:
        return f"{low:.4g}"
    digits = 3 + int(np.clip(np.log10(max(-low, high) / (high - low)), 0, 10))
    return f"{low:.{digits}g} to {high:.{digits}g}"
