"""Several clones of the expert, of which play must find the best: held-out loss cannot tell them apart."""

import copy
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import cross_entropy

from ccil_rllib.envs.actions import Actions
from ccil_rllib.learning import cloning, input_choice, regression
from ccil_rllib.learning.actor import Actor, GaussianActor
from ccil_rllib.learning.networks import MLP, adam, descend
from ccil_rllib.learning.settings import AdversarialSettings

_MOST_HELD_OUT = 5000
_LABEL_SMOOTHING = 0.02
"""So that a clone of a certain expert still tries the other choices."""


class Style(NamedTuple):
    name: str
    power: int
    """Of the error. With 1 a clone takes one side where the expert is in two minds, and with 2 the middle."""
    effort: float
    """The share of the updates."""
    decay: float
    sparsity: float = 0.0
    most_echo: float | None = None
    """Leave out the inputs that echo the last action by more than this, and those of no use on held-out steps."""


STYLES = (
    Style("plain", 2, 0.4, 0.1),
    Style("sharp", 1, 1.0, 0.03),
    Style("smooth", 2, 0.2, 0.3, 1e-3),
    Style("no strong echoes", 1, 1.0, 0.03, most_echo=0.5),
    Style("no echoes", 1, 1.0, 0.03, most_echo=0.1),
)
_SCOUT = Style("scout", 1, 0.2, 0.1, 1e-3)
_LIKELY_EFFORT, _LIKELY_DECAY, _LIKELY_NOISE = 0.75, 2.0, 0.6
_MUCH_CLIPPED = 0.1


class Cloner:
    """`actor` lends its shape and its normaliser. `raw` are the demonstrated actions in the network's units."""

    def __init__(
        self,
        actor: Actor,
        actions: Actions,
        inputs: Tensor,
        raw: Tensor,
        settings: AdversarialSettings,
        rng: np.random.Generator,
    ) -> None:
        self._actor, self._actions, self._inputs, self._raw = actor, actions, inputs, raw
        self._settings, self._rng = settings, rng
        # Few rows, or a short run, do not repay all the updates.
        self._updates = min(settings.warm_start_updates, max(min(len(inputs) // 2, settings.steps // 100), 300))
        self._targets = raw.reshape(len(raw), -1).float()
        quantities = self._targets[:, : len(actions.quantities)]
        bounded = torch.as_tensor(actions.bounded[actions.quantities])
        self._centre = quantities.mean(0)
        self._spread = (quantities - self._centre).square().mean(0).sqrt().clamp(min=0.02)
        self._clipped = bounded & (quantities.abs() >= 1 - 1e-6)
        # Whole stretches, since a step is nearly a copy of its neighbours.
        stretch = np.arange(len(inputs)) * min(20, len(inputs)) // len(inputs)
        held_out = stretch % 5 == 1
        self._training = torch.from_numpy(np.flatnonzero(~held_out))
        rows = np.flatnonzero(held_out) if held_out.any() else np.arange(len(inputs))
        self._held_out = torch.from_numpy(rows[:: 1 + len(rows) // _MOST_HELD_OUT])
        self._varying = (inputs != inputs[0]).any(0).numpy()

    def _loss(self, outputs: Tensor, rows: Tensor, power: int) -> Tensor:
        """Quantities are standardised. Beyond a bound at which the action was clipped, there is no error."""
        count, targets = len(self._centre), self._targets[rows]
        errors = outputs[:, :count] - (targets[:, :count] - self._centre) / self._spread
        errors = errors.masked_fill(self._clipped[rows] & (errors * targets[:, :count] > 0), 0)
        total, first = (errors.abs() if power == 1 else errors.square()).sum() / len(rows), 0
        for column, size in enumerate(self._actions.counts.tolist(), count):
            logits = outputs[:, count + first : count + first + size]
            total = total + cross_entropy(logits, targets[:, column].long() - first, label_smoothing=_LABEL_SMOOTHING)
            first += size
        return total / targets.shape[1]

    def _fit(self, style: Style, keep: np.ndarray, rows: Tensor) -> MLP:
        layers = self._actor.network.linears
        sizes = [layers[0].in_features, *(layer.out_features for layer in layers)]
        network = regression.new_network(sizes, self._actor.network.activation, self._rng)
        mask = torch.from_numpy(keep)
        inputs = self._inputs * mask

        def loss(chosen: Tensor) -> Tensor:
            return self._loss(network(inputs[rows[chosen]]), rows[chosen], style.power)

        updates, size = max(round(style.effort * self._updates), 1), 512 if len(rows) > 15_000 else 256
        regression.fit(network, loss, len(rows), updates, self._rng, style.decay, style.sparsity, size)
        network.linears[0].weight.data.mul_(mask)
        return network

    def _as_actor(self, network: MLP) -> Actor:
        actor, count = copy.deepcopy(self._actor), len(self._centre)
        actor.network.load_state_dict(network.state_dict())
        last = actor.network.linears[-1]
        last.weight.data[:count] *= self._spread[:, None]
        last.bias.data[:count] = last.bias.data[:count] * self._spread + self._centre
        return actor

    def log_std(self) -> Tensor:
        """Of the expert's actions around a clone's, on held-out steps; at least `least_noise` of their whole spread."""
        actor = self._as_actor(self._fit(_SCOUT, self._varying, self._training)).requires_grad_(False)
        assert isinstance(actor, GaussianActor)
        actor.log_std.requires_grad_(True).data.copy_((0.5 * self._spread).log())
        rows, optimiser = self._held_out[:: 1 + len(self._held_out) // 1000], adam([actor.log_std], 0.05)
        for _ in range(40):
            descend(optimiser, actor.cloning_loss(self._inputs[rows], self._raw[rows]))
        return actor.log_std.data.clamp((self._settings.least_noise * self._spread).log(), (1.5 * self._spread).log())

    def _useful(self, keep: np.ndarray) -> np.ndarray:
        scout, rows = self._fit(_SCOUT, keep, self._training), self._held_out
        return keep & input_choice.useful(lambda inputs: self._loss(scout(inputs), rows, 1), self._inputs[rows])

    def _likely(self) -> Actor:
        """By maximum likelihood, with its own noise: where a noisy expert's actions are often clipped, errors alone
        do not say how far beyond the bound its mean lies."""
        actor, updates = copy.deepcopy(self._actor), max(round(_LIKELY_EFFORT * self._updates), 1)
        assert isinstance(actor, GaussianActor)
        actor.log_std.data.fill_(self._settings.initial_log_std)
        cloning.fit_likelihood(actor, self._inputs, self._raw, updates, _LIKELY_DECAY, self._rng)
        actor.log_std.data += math.log(_LIKELY_NOISE * self._settings.warm_start_noise)
        return actor

    def clones(self, starts: np.ndarray, must_steer: bool = False) -> Iterator[tuple[str, Actor]]:
        """One for each style, each made when it is asked for. `starts` are the episodes' first rows.

        A mean far beyond a bound has no slope, so the clone by likelihood is left out if training `must_steer`.
        """
        echoes = input_choice.echoes(self._inputs.numpy(), self._actions.features(self._raw.numpy()), starts)
        offered: list[np.ndarray] = []
        used = [self._varying]
        decays = [Style(f"decay {d:g}", 2, 0.4, d / 10) for d in self._settings.warm_start_decays if d]  # AdamW's scale
        for style in (*decays, *STYLES):
            keep = self._varying
            if style.most_echo is not None:
                keep = keep & (echoes <= style.most_echo)
                if _among(keep, offered):
                    continue
                offered.append(keep)
                if _among(keep := self._useful(keep), used) or not keep.any():
                    continue
                used.append(keep)
            yield style.name, self._as_actor(self._fit(style, keep, torch.arange(len(self._inputs))))
        if self._clipped.float().mean() > _MUCH_CLIPPED and not must_steer:
            yield "likely", self._likely()


def _among(mask: np.ndarray, masks: list[np.ndarray]) -> bool:
    return any((mask == other).all() for other in masks)
