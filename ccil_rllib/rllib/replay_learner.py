"""The `fast` recipe's networks and their updates: an actor and a critic that learn from a replay."""

import copy

import numpy as np
import torch

from ccil_rllib.learning import worst_case
from ccil_rllib.learning.by_hand import Pass, step
from ccil_rllib.learning.constraint import Samples
from ccil_rllib.learning.models.discriminator import Discriminator
from ccil_rllib.learning.models.normaliser import CLIP
from ccil_rllib.learning.networks import MLP, flushing_subnormals, follow
from ccil_rllib.learning.optimisers.policy_step import backtrack, weights_of
from ccil_rllib.learning.optimisers.soap import Soap
from ccil_rllib.learning.replay import reward
from ccil_rllib.learning.replay.critics import QCritic, returns
from ccil_rllib.learning.replay.direction import preferred
from ccil_rllib.learning.replay.encoding import Encoder, terminal_episodes
from ccil_rllib.learning.replay.experience import RUN, Decisions, Experience, draw_runs
from ccil_rllib.play.rollout import Exploration, Rollout
from ccil_rllib.rllib.learner import ConstrainedLearner
from ccil_rllib.rllib.module import ActorModule

_CRITIC_ROWS, _CRITIC_DECAY = 512, 0.1
_ACTOR_ROWS, _KNEE = 256, 3.0
_KEPT_CHANGE = 0.3
"""Keeping only this share of the actor's change averages the noise of successive iterations."""
_BEYOND_THE_LOG = 0.5
"""No action is led further than this beyond the expert's range, unless there is pressure."""
_PUSH, _EASING, _MOST_PRESSURE, _MYOPIA = 0.15, 0.7, 10, 3.0
_LOGITS_PER_UNIT, _TEMPERATURE = 8.0, 4.0
"""What a unit of `reach`, and one of `exploration_noise`, is for a choice."""
_MOSTLY_CALM_FROM = 0.6
"""Until this share of the run, one episode in four is calm. Then it is one in two, to land on the limit."""


class ReplayModule(ActorModule):
    def build_networks(self) -> None:
        super().build_networks()
        settings, size, actions = self.settings, self.observation_size, self.actions
        corners, quantities = self.model_config["corners"], len(actions.quantities)
        self.anchor = copy.deepcopy(self.actor).requires_grad_(False)
        """It follows the actor slowly, and the actor stays within `reach` of it."""
        sizes = size + corners * (corners > 1), quantities, actions.outputs - quantities
        self.q_critic = QCritic(
            *sizes, 1 + 2 * self.model_config["costs"], settings.critic_sizes, settings.critic_lasso
        )
        self.discriminator = Discriminator(reward.row_size(size, actions.outputs), settings)
        self.potential = MLP([size, 64, 64, 1], 0.1, "relu")


class ReplayLearner(ConstrainedLearner):
    """No checkpoint holds the replay. A restored run plays `critic_warmup_batches` before its policy moves again."""

    counters = (*ConstrainedLearner.counters, "cost_units")

    def configure_optimizers(self) -> None:
        super().configure_optimizers()
        settings, networks = self.settings, self.networks
        self.actor_optimiser = self.add_adam("actor", networks.actor.network, settings.policy_lr)
        self.discriminator_optimiser = self.add_adam("discriminator", networks.discriminator, settings.discriminator_lr)
        self.cost_units = np.zeros(len(self.rule.targets))
        """Of the critic's costs. Each is fixed by the first decisions that meet that cost."""
        self._batches_held, self._urgency, self._pressure = 0, 0.0, 0.0
        """The urgency nears 1 where the rule has all but given up the reward, and a cost is still over. The pressure
        builds up from it, and lengthens the actor's reach."""

    def load_snapshot(self, snapshot: dict) -> None:
        super().load_snapshot(snapshot)
        self._batches_held = 0

    @property
    def is_warm(self) -> bool:
        return self._batches_held > self.settings.critic_warmup_batches

    def prepare(self) -> None:
        """Build what depends on the actor's normaliser, unless that has been done."""
        if self._batches_held:
            return
        settings, networks, problem = self.settings, self.networks, self.config.problem
        self._encoder = Encoder(networks.actor.normaliser, self.units, self.corners)
        self._expert = self._encoder.of_log(problem.inputs, list(problem.limits), settings.noise_repeat)
        self._experience = Experience(self._expert, 3 * settings.steps // settings.noise_repeat)
        self._critic = copy.deepcopy(networks.q_critic)  # it learns, and `q_critic` is the mean of its weights
        self._critic.signed = networks.q_critic.signed  # one array
        self._critic_optimiser = Soap(self._critic, _CRITIC_DECAY, rotates=settings.critic_optimiser == "soap")
        # A constant column could give the expert away though the policy behaved alike, since a log may have rounded it.
        compared = self.behaviour_columns & (np.ptp(problem.inputs.observations, axis=0) > 0)
        about = self._expert, compared, float(terminal_episodes(problem.inputs).mean()), settings
        self._reward = reward.LearnedReward(networks.discriminator, networks.potential, *about)
        if not self.batches:
            networks.actor.standardise_outputs(self.units.centre, self.units.spread)
            networks.anchor.load_state_dict(networks.actor.state_dict())
            self._reward.fit_potential(self.rng)

    def add_dither(self) -> bool:
        """Give the actor the noise of the setting `dither`, which frees a vehicle that has come to rest.

        Returns whether it did. An action with choices gets none, since sampling would blur those too.
        """
        if not self.settings.dither or self.units.count < self.networks.actions.outputs:
            return False
        self.networks.actor.log_std.data[:] = torch.from_numpy(np.log(self.settings.dither * self.units.spread))
        return True

    def exploration(self, progress: float, deterministic: bool) -> Exploration:
        settings, choices = self.settings, self.networks.actions.outputs - self.units.count
        size = settings.exploration_noise * (1 - (1 - settings.final_noise_fraction) * progress)
        noise = size * np.r_[self.units.spread, np.full(choices, _TEMPERATURE)]
        calm_every = 4 if progress < _MOSTLY_CALM_FROM else 2
        course = settings.noise_repeat, calm_every, settings.restart_chance
        return Exploration(noise, self.units.raw_bounds, *course, deterministic)

    def remember(self, rollout: Rollout) -> None:
        self.aggregate(rollout)
        self._experience.add(self._encoder.of_rollout(rollout))
        self._batches_held += 1

    @flushing_subnormals()
    def improve_reward(self) -> float:
        """Returns the discriminator's accuracy."""
        own, loss = self._experience.held, self.rule.discriminator_loss
        return self._reward.fit_discriminator(self.discriminator_optimiser, own, self.rng, loss)

    def draw(self) -> Decisions:
        """An iteration's runs of decisions."""
        runs = max(round(self.settings.critic_updates * _CRITIC_ROWS / self.settings.critic_reuse / RUN), 8)
        logged = round(runs * self.settings.expert_share)
        parts = draw_runs(self._expert, logged, self.rng), draw_runs(self._experience.held, runs - logged, self.rng)
        return Decisions(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def _gammas(self) -> np.ndarray:
        """A decision's discount for each of the critic's signals: the reward, each cost, and each cost's present."""
        each_step = np.r_[self.settings.gamma, np.repeat([self.settings.cost_gamma, 0], len(self.cost_units))]
        return np.minimum(each_step, 0.999) ** self.settings.noise_repeat

    @property
    def _scales(self) -> np.ndarray:
        """The critic learns these multiples of each signal's Q. A cost's present needs no magnifying."""
        return np.where(self._gammas > 0, self.settings.critic_scale, 0.5) * (1 - self._gammas)

    def _signals(self, drawn: Decisions) -> np.ndarray:
        """(rows, signals): the rule's reward and costs in the critic's units, with all that follows an ending."""
        transitions, lasting = self._encoder.transitions(drawn), 1 / (1 - self._gammas)
        learned, unlike = self._reward(drawn)
        rewards, costs = self.rule.reward(transitions, learned), self.rule.cost(transitions)
        # Centring changes no choice, and spares the critic a large constant (Naik et al., 2024).
        rewards = rewards - np.median(rewards) * np.where(drawn.terminated, lasting[0], 1)
        self.cost_units = np.where(self.cost_units, self.cost_units, np.sqrt(costs.var(0) + 0.1 * costs.mean(0) ** 2))
        costs = np.tile(costs / (self.cost_units + 1e-30), 2)
        self._critic.signed[1:] |= (costs < 0).any(0)
        costs = costs + unlike[:, None] * costs.mean(0).clip(0) * (lasting[1:] - 1)
        return np.column_stack([rewards, costs]) * self._scales

    def _at(self, observations: np.ndarray, drawn: Decisions) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The actor's inputs; the critic's, which is also told the corner; and the actor's outputs."""
        inputs = observations.clip(-CLIP, CLIP)
        return inputs, np.hstack([inputs, drawn.corners]), self.networks.actor.by_hand(inputs).outputs

    def _departures(self, actions: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        """Actions as the critic takes them: their quantities less `critic_centring` times the actor's own."""
        own = self.settings.critic_centring * self.units.clipped(outputs)
        return actions - own * (np.arange(own.shape[1]) < self.units.count)

    @flushing_subnormals()
    def improve_critics(self, drawn: Decisions) -> None:
        """Fit the critic to returns under today's reward and today's policy."""
        settings, critic = self.settings, self.networks.q_critic
        _, states, outputs = self._at(drawn.after, drawn)
        own = self._departures(self.units.likeliest(outputs), outputs)
        discounts = self._gammas, settings.gae_lambda**settings.noise_repeat
        targets = returns(self._signals(drawn), critic.values(states, own), drawn, *discounts)
        _, states, outputs = self._at(drawn.before, drawn)
        taken = self._departures(drawn.actions, outputs)
        for rows in self.rng.integers(len(targets), size=(settings.critic_updates, _CRITIC_ROWS)):
            self._critic_optimiser.step(
                self._critic.gradients(states[rows], taken[rows], targets[rows]), settings.value_lr
            )
            follow(critic, self._critic, 1 - settings.critic_averaging)

    @flushing_subnormals()
    def improve_policy(self, drawn: Decisions, progress: float) -> tuple[float, Samples]:
        """Fit the actor to the anchor's actions, moved along the rule's advantage. Returns the step's KL divergence,
        and the samples that the rule held out."""
        settings, networks, units = self.settings, self.networks, self.units
        updates = max(round(settings.critic_updates * settings.actor_updates), 1)
        drawn = drawn.take(self.rng.permutation(len(drawn.before))[: updates * _ACTOR_ROWS * 2 // 3])
        inputs, states, outputs = self._at(drawn.before, drawn)
        own = units.likeliest(outputs)
        slopes = units.centred(networks.q_critic.slopes(states, self._departures(own, outputs)), outputs)
        rewards, costs, present = np.split(slopes / self._scales, [1, 1 + len(self.cost_units)], axis=2)
        # A feedback loop undoes a small change, so its cost has no slope. It does yield to enough present saving.
        slopes = np.concatenate([rewards, (costs + _MYOPIA * self._urgency * present) * self.cost_units], axis=2)
        if self.corners > 1:
            slopes[..., 1:] *= (drawn.corners @ worst_case.weights(self.costs_by_corner))[:, None]
        taken, so_far = np.einsum("ro,ros->rs", drawn.actions - own, slopes), drawn.spent + drawn.costs
        samples = Samples(
            taken[:, 0], taken[:, 1:], drawn.costs.astype(float), self.dearest_cost + so_far - so_far.mean(0)
        )
        rows, held_out = self.rule.split(len(inputs), self.rng)
        self.batches += 1
        if not self.is_warm:
            return 0.0, samples[held_out]

        moves, reward_share = preferred(self.rule, slopes[rows], samples[rows], self.dearest_cost)
        moves[:, units.count :] *= _LOGITS_PER_UNIT
        ramp = min(self._batches_held / max(4 * settings.critic_warmup_batches, 1), 1)  # the critic knows little yet
        anchored = units.clipped(networks.anchor.by_hand(inputs[rows]).outputs)
        wanted = units.applied(anchored + np.float32(ramp * settings.reach * (1 + self._pressure) * moves))
        shown, beyond = self._expert.actions, _BEYOND_THE_LOG * (1 + self._pressure)
        wanted = wanted.clip(shown.min(0) - beyond, shown.max(0) + beyond, dtype=np.float32)
        start = weights_of(networks.actor.network)
        # Cloning is imitation as the reward is, so it yields to the limits as far as the reward does.
        length = self._fit_actor(inputs[rows], wanted, updates, settings.cloning_weight * reward_share)

        def accepted_kl() -> float | None:
            kl = units.kl(outputs[:512], networks.actor.by_hand(inputs[:512]).outputs, settings.exploration_noise)
            return kl if kl <= settings.kl_tolerance * settings.max_kl else None

        kept = _KEPT_CHANGE * (1 - (1 - settings.final_lr_fraction) * progress)
        change = (weights_of(networks.actor.network) - start) * length * kept
        kl = backtrack(networks.actor.network, start, change, accepted_kl, settings.backtracks)
        self._urgency = settings.urgency * (self.dearest_cost > self.rule.targets).any() * (1 - reward_share) ** 3
        self._pressure = (
            min(self._pressure + _PUSH * self._urgency, _MOST_PRESSURE) if self._urgency else _EASING * self._pressure
        )
        follow(networks.anchor, networks.actor, settings.drift)
        return kl, samples[held_out]

    def _fit_actor(self, inputs: np.ndarray, wanted: np.ndarray, updates: int, cloning: float) -> float:
        """Fit it to these actions, and to half as many of the expert's, which together weigh `cloning`.

        Returns the multiple of the change at which the loss would be least. A few updates find a direction, but how far
        they go depends on the size of the clone's weights.
        """
        actor, count = self.networks.actor, len(inputs)
        seen, raw = self.labels.steps if self.labels else self.log_steps
        logged = self.rng.integers(len(seen), size=count // 2)
        inputs = np.vstack([inputs, actor.normaliser(seen[logged]).numpy()])
        wanted = np.vstack([wanted, self.units.of(raw[logged].numpy())])
        weights = np.r_[np.ones(count), np.full(len(logged), 2 * cloning)].astype(np.float32)[:, None]

        def errors_at(rows: np.ndarray) -> tuple[Pass, np.ndarray]:
            forward = actor.by_hand(inputs[rows])
            errors = weights[rows] * self.units.errors(forward.outputs, wanted[rows], _KNEE) / len(rows)
            return forward, errors + self._rules_gradient(inputs[rows], forward)

        checked, *minibatches = self.rng.integers(len(inputs), size=(1 + updates, _ACTOR_ROWS * 3 // 2))
        before, first_errors = errors_at(checked)
        for rows in minibatches:
            forward, errors = errors_at(rows)
            step(self.actor_optimiser, forward.gradients(errors))
        after, last_errors = errors_at(checked)
        first, last = (
            float(((after.outputs - before.outputs) * errors).sum()) for errors in (first_errors, last_errors)
        )
        return float(np.clip(first / min(first - last, -1e-30), 0, 1 + 2 * self._pressure))

    def _rules_gradient(self, inputs: np.ndarray, forward: Pass) -> np.ndarray | float:
        """Of the rule's own `policy_loss`, at the network's outputs."""
        actor, outputs = self.networks.actor, torch.from_numpy(forward.outputs).requires_grad_()
        loss = self.rule.policy_loss(torch.from_numpy(inputs), actor.offset + actor.scale * outputs)
        return torch.autograd.grad(loss, outputs)[0].numpy() if isinstance(loss, torch.Tensor) else 0.0
