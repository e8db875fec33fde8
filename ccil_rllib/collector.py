"""Sparing Python's garbage collector the libraries' objects, which are many and live as long as the process."""

import atexit
import gc

_MIDDLE_PER_FULL = 500


def collect_fully_less_often() -> None:
    """By default it walks every object eight times while PyTorch and RLlib load. Young garbage goes as usual."""
    young, middle, _ = gc.get_threshold()
    gc.set_threshold(young, middle, _MIDDLE_PER_FULL)


def collect_nothing_at_exit() -> None:
    """Not for a process that trains: a file that the user's simulator left open might never be flushed."""
    atexit.register(gc.freeze)
