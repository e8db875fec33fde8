"""The demonstrations' action masks, as the columns that the environment's rows have for them."""

from dataclasses import replace

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.validation import step_name
from ccil_rllib.errors import UserError, warn
from ccil_rllib.spaces.actions import Actions
from ccil_rllib.spaces.masks import chosen_logits
from ccil_rllib.spaces.observations import Observations


def masks_apart(demos: Demonstrations, layout: Observations) -> Demonstrations:
    """With the environment's own observation: a mask that ends the logged one is taken off, and one that belongs
    inside it is put there."""
    rows, size, masks = demos.observations, layout.own_size, demos.action_masks
    if masks is not None and layout.mask_size not in (0, masks.shape[1]):
        raise UserError(f"{demos.name} has {masks.shape[1]} mask columns, but the environment has {layout.mask_size}.")
    if layout.added_mask and rows.shape[1] == size + layout.added_mask and np.isin(rows[:, size:], (0, 1)).all():
        return replace(demos.first_columns(size), action_masks=rows[:, size:])
    if masks is not None and not layout.added_mask and rows.shape[1] + layout.mask_size == size > rows.shape[1]:
        places = np.full(layout.mask_size, layout.mask_columns[0])
        return demos.observing(
            np.insert(rows, places, masks, axis=1), lambda final: np.insert(final, places, 1, axis=1)
        )
    return demos


def with_masks(demos: Demonstrations, layout: Observations, actions: Actions) -> Demonstrations:
    """A log without masks allows everything. Whatever the expert chose counts as allowed."""
    if not layout.mask_size:
        return demos
    rows, added = demos.observations, layout.added_mask
    masks = demos.action_masks > 0 if added and demos.action_masks is not None else np.ones((len(rows), added), bool)
    rows = np.hstack([rows, masks])
    chosen = np.arange(len(rows))[:, None], layout.mask_columns[chosen_logits(actions, demos.actions)]
    forbidden = (rows[chosen] < 0.5).any(axis=1)
    if forbidden.any():
        warn(
            f"{step_name(demos, int(forbidden.argmax()))}: the action is one that the logged mask forbids, as on "
            f"{forbidden.sum()} steps in all. A row's mask is the one from before its action, with 1 for allowed."
        )
    rows[chosen] = 1
    names = demos.observation_names and (*demos.observation_names, *layout.names[layout.own_size :][:added])
    demos = demos.observing(rows, lambda final: np.pad(final, ((0, 0), (0, added)), constant_values=1), names)
    return replace(demos, action_masks=None)
