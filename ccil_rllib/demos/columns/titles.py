"""Comparing column titles, whatever their letter case and spacing, and finding those that a user names."""

import fnmatch
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

_GROUPS = ("", "obs_", "action_", "cost_", "info_", "infos_")
"""A name may leave these out: `speed` also finds `obs/speed`."""


@lru_cache(4096)
def plain(title: str) -> str:
    text = unicodedata.normalize("NFKC", title).lower().strip(" \t\"'#")
    return re.sub("observations?", "obs", re.sub(r"[\s_\-\[\]()./:]+", "_", text)).strip("_")


def natural(text: str) -> list[tuple[str, int]]:
    """A sort key under which `trip_2` comes before `trip_10`."""
    return [(word, int(digits or -1)) for word, digits in re.findall(r"(\D*)(\d{0,18})", text)]


def in_natural_order(titles: Sequence[str]) -> list[str]:
    """Titles that differ only in their numbers are sorted by them. Words say nothing of order, so the rest stay."""
    families: dict[str, list[str]] = {}
    for title in sorted(titles, key=lambda title: natural(plain(title)), reverse=True):
        families.setdefault(re.sub(r"\d+", "0", plain(title)), []).append(title)
    return [families[re.sub(r"\d+", "0", plain(title))].pop() for title in titles]


def split_names(names: str | Sequence[str], titles: Sequence[str]) -> list[str]:
    """Split at commas, but for those inside a title."""
    if not isinstance(names, str):
        return [piece for name in names for piece in split_names(str(name), titles)]
    with_commas = {plain(title) for title in titles if "," in title}
    pieces, result = names.split(","), []
    while pieces:
        count = next((n for n in range(min(len(pieces), 5), 1, -1) if plain(",".join(pieces[:n])) in with_commas), 1)
        result.append(",".join(pieces[:count]).strip())
        del pieces[:count]
    return [name for name in result if name]


def matching(name: str, titles: Sequence[str]) -> list[str]:
    """The titles that the name means. Only `*` is a wildcard: brackets and question marks occur in titles."""

    def fits(pattern: str, title: str) -> bool:
        return fnmatch.fnmatchcase(title, re.sub(r"([\[?])", r"[\1]", pattern)) if "*" in name else title == pattern

    if found := [t for t in titles if t == name] or [t for t in titles if fits(name, t)]:
        return in_natural_order(found)
    for pattern in [group + plain(name) for group in _GROUPS]:
        if found := [title for title in titles if fits(pattern, plain(title))]:
            return in_natural_order(found)
    # A letter that was not saved as Unicode stands for any.
    return [t for t in titles if "\ufffd" in t and re.fullmatch(re.escape(t).replace("\ufffd", "."), name)]
