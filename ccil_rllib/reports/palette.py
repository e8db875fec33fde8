"""Each method's colour, which is the same in every figure and page."""

import itertools
from collections.abc import Sequence

from ccil_rllib.settings.methods import METHODS

COLOURS = "#7f7f7f", "#D55E00", "#b8a900", "#56B4E9", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#5d3a9b", "#8c510a"
"""They begin with Okabe and Ito's, which stay distinct under colour blindness, in the order of `METHODS`."""


def places_of(labels: Sequence[str]) -> dict[str, int]:
    """Return each label's place among the looks. A built-in method keeps its own, and the others take the free ones."""
    places = {method.title: place for place, method in enumerate(METHODS.values()) if method.title in labels}
    order = itertools.chain(range(len(METHODS), len(COLOURS)), range(len(METHODS)), itertools.count(len(COLOURS)))
    free = (place for place in order if place not in places.values())
    return places | {label: next(free) for label in dict.fromkeys(labels) if label not in places}
