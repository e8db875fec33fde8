"""Several files' episodes as one set of demonstrations."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ccil_rllib.demos.columns.titles import plain
from ccil_rllib.demos.demonstrations import ARRAYS, Demonstrations
from ccil_rllib.demos.leaving_out import labels_of
from ccil_rllib.demos.request import Request, and_more, listed
from ccil_rllib.demos.validation import column_names
from ccil_rllib.errors import UserError

_NAMED = {"observations": "observation_names", "actions": "action_names", "costs": "cost_names"}


def _align(part: Demonstrations, model: Demonstrations, field: str, request: Request) -> Demonstrations:
    """Return the part with the model's order of columns. A file that only numbers them is taken to have that order."""
    found, wanted = (column_names(demos, field) for demos in (part, model))
    keys, places = list(map(plain, found)), list(map(plain, wanted))
    if keys == places or (getattr(part, _NAMED[field]) is None and len(found) == len(wanted)):
        return part
    if sorted(keys) != sorted(places):
        raise UserError(
            f"The files' {field} differ. {part.name} has: {listed(found) or 'none'}. {model.name} has: "
            f"{listed(wanted) or 'none'}. Name the columns that all have with --columns, or leave a file out."
        )
    order = list(map(keys.index, places))
    if field != "costs":
        request.note(part.name, f"the columns of the {field} come in another order, and are put in {model.name}'s")
    part = replace(part, **{field: getattr(part, field)[:, order]})
    return part.observing(part.observations, lambda final: final[:, order]) if field == "observations" else part


def _without_copies(parts: list[Demonstrations], request: Request) -> Iterator[Demonstrations]:
    """One episode can recur by chance, where the expert and the start are fixed. A whole file of them cannot."""
    seen: dict[object, str] = {}
    for part in parts:
        steps = part.by_episode(np.c_[part.observations, part.actions, part.cost_table].astype(np.float32))
        keys = tuple(hash(episode.tobytes()) for episode in steps)
        if len(set(keys)) > 1 and keys in seen:
            request.note(part.name, f"the same episodes as {seen[keys]}, so they are counted once")
            continue
        for other in list(filter(None, map(seen.get, keys)))[:1]:
            request.note(part.name, f"an episode is also in {other}, and is counted each time")
        seen.update(dict.fromkeys([keys, *keys], part.name))
        yield part


def join(parts: list[Demonstrations], request: Request) -> Demonstrations:
    """Episodes of different files stay distinct, whatever they are called."""
    if len(parts) == 1:
        return replace(parts[0], precise=False)
    fields: dict[str, Any] = {}
    for field, label in _NAMED.items():
        model = next((part for part in parts if getattr(part, label) is not None), parts[0])
        parts, fields[label] = [_align(part, model, field, request) for part in parts], getattr(model, label)
    if len({part.action_form for part in parts}) > 1:
        raw = next(part for part in parts if part.action_form)
        raise UserError(
            f"{raw.name} holds actions from before they were scaled, and other files do not. "
            "Convert it first: ccil demos convert --env."
        )
    parts = list(_without_copies(parts, request))
    for field in ARRAYS:
        values = [getattr(part, field) for part in parts]
        without = [part.name for part, value in zip(parts, values, strict=True) if value is None]
        fields[field] = None if without else np.concatenate(values)
        if field == "returns" and 0 < len(without) < len(parts):
            request.note(and_more(without), "there are no rewards, so those of the other files are not used")
    labels = np.array(
        [f"{label} of " * (len(part.lengths) > 1) + part.name for part in parts for label in labels_of(part)],
        dtype=object,
    )
    name = and_more([part.name for part in parts])
    extras = [dict(part.extras) for part in parts]
    shared = [key for key in extras[0] if all(key in others for others in extras)]
    fields["extras"] = tuple((key, np.concatenate([columns[key] for columns in extras])) for key in shared)
    is_cut = any(part.is_cut for part in parts)
    return replace(parts[0], **fields, name=name, episode_names=labels, precise=False, is_cut=is_cut)
