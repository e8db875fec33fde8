"""What a check has to say."""

from typing import NamedTuple


class Finding(NamedTuple):
    text: str
    """The column, what is amiss, the likely cause and the fix."""
    certain: bool
    """What is certainly wrong is refused. What is only odd is a warning."""


class Remark(Finding):
    """Worth knowing, and no fault. It is shown as a note."""
