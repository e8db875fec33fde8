"""Each method's own settings. The defaults here are the `paper` recipe; `recipes.py` holds the rest."""

from typing import Annotated, Literal

from pydantic import BaseModel, Field

from ccil_rllib.settings.common import Count, Fraction, Positive, Settings, Share, Weight, Whole

_Sizes = Annotated[tuple[Count, ...], Field(min_length=1)]
_Part = Annotated[Fraction, Field(lt=1)]
_DOCUMENTED = Settings.model_config


class BCSettings(Settings):
    activation: Literal["tanh", "relu"] = "tanh"
    """Of the hidden layers."""
    max_updates: Count = 5000
    """Under `fast` it stops sooner, once held-out error stops falling."""
    learning_rate: Positive = 1e-3
    """Adam's."""
    minibatch_size: Count = 256
    """Steps in an update."""
    validation_fraction: Share = 0.3
    """The share of the steps that is held out."""


class IQLearnSettings(Settings):
    hidden_sizes: _Sizes = (256, 256)
    updates_per_step: Positive = 1.0
    """For each step of the environment."""
    batch_size: Count = 400
    """Steps between rounds of updates."""
    random_steps: Whole = 2000
    """Steps that the replay must hold before an update."""
    replay_size: Count = 200_000
    """In steps."""
    minibatch_size: Count = 256
    """From the replay, and as many again from the log."""
    gamma: Share = 0.99
    """The discount."""
    chi2_alpha: Positive = 0.5
    """α of the χ² regulariser."""
    value_term: Literal["value", "v0"] = "value"
    """The critic loss's second term: the mean of V(s) - γV(s') on all rows, or of (1 - γ) V(s) on the expert's."""
    temperature: Positive = 0.01
    """Of the soft value."""
    actor_lr: Positive = 3e-5
    """Adam's rate."""
    critic_lr: Positive = 3e-4
    """Adam's rate."""
    target_tau: Share = 0.005
    """How far the target critic follows in an update."""
    cloning_penalty: Weight = 0.0
    """Of the squared error from the expert's actions, in the actor's loss."""


class OnPolicySettings(BaseModel):
    """Read only by the on-policy learner, which is the `paper` recipe's and the expert trainer's."""

    model_config = _DOCUMENTED

    policy_updates: Count = 3
    """Batches for each step of the discriminator and the multiplier."""
    initial_log_std: float = 0.0
    """Of the actions."""
    final_kl_fraction: Fraction = 1.0
    """`max_kl` falls linearly to this share of itself."""
    cg_steps: Count = 10
    """Of conjugate gradient."""
    cg_damping: Weight = 0.1
    """Added to the Fisher matrix."""
    fisher_stride: Count = 5
    """That matrix takes one row in so many."""
    policy_entropy: Weight = 0.0
    """The weight of an entropy bonus."""
    entropy_after_batches: Whole = 0
    """First batches without it."""
    value_epochs: Count = 5
    """The critics' passes over a batch."""
    value_minibatch_size: Count = 128
    """Rows in each of their updates."""
    normalise_values: bool = False
    """Critics learn standardised targets."""


class TrustRegionSettings(OnPolicySettings, Settings):
    """Shared by the adversarial methods and the expert trainer."""

    batch_size: Annotated[Count, Field(ge=16)] = 2000
    """Steps in a batch."""
    gamma: Fraction = 0.995
    """The discount of a step."""
    gae_lambda: Fraction = 0.97
    """λ of the returns, for a step."""
    activation: Literal["tanh", "relu"] = "tanh"
    """Of the policy and the discriminator."""
    max_kl: Positive = 0.01
    """The most that one batch may change the policy."""
    kl_tolerance: Positive = 1.5
    """A step is halved until it is within this multiple of that."""
    backtracks: Count = 10
    """The most halvings."""
    value_lr: Positive = 1e-3
    """The critics' rate."""

    standardise_cost_advantage: bool = False
    """A^d has a spread of 1, as it always does with several costs."""
    limit_margin: _Part = 0.0
    """Aim this share below the limit."""
    cost_smoothing: _Part = 0.0
    """The weight of the previous J_k in the next."""
    multiplier: Literal["adam", "pi", "log"] = "adam"
    """What moves λ: Adam, a PI controller, or one on log λ."""
    lambda_init: Positive = 0.01
    """The first λ."""
    lambda_lr: Weight = 0.05
    """Adam's rate for it."""
    lambda_p: Weight = 0.5
    """The proportional gain."""
    lambda_i: Weight = 0.03
    """The integral gain."""
    lambda_stiffness: Weight = 2.0
    """Above 2.5, `log` raises λ more slowly by this power of λ / 2.5."""
    cost_spreads: Annotated[tuple[Positive, ...], Field(min_length=1)] = (1.0,)
    """The relative excess that `log` counts as a full error, for all costs or for each."""


class ReplaySettings(BaseModel):
    """Read only by the `fast` recipe's learner."""

    model_config = _DOCUMENTED

    warm_start_updates: Whole = 4000
    """The clone's `max_updates`."""
    keep_clone: bool = True
    """The run may return the clone. If false, it takes all its steps and returns the best of its own policies."""
    dagger_share: _Part = 0.12
    """Of the steps, for asking an expert."""
    dagger_rounds: Count = 4
    """The clone is fitted again after each."""
    exploration_noise: Positive = 0.35
    """In spreads of the expert's actions."""
    final_noise_fraction: Positive = 0.6
    """It falls linearly to this share of itself."""
    noise_repeat: Count = 1
    """Steps that share a draw of noise, and count as one decision."""
    dither: Weight = 0.0
    """The noise that a trained policy is deployed with, in spreads of the expert's actions."""
    restart_chance: Fraction = 0.0
    """Of cutting off an exploring episode, at each decision."""
    progress_weight: Weight = 2.0
    """Of the progress reward, beside the discriminator's."""
    progress_updates: Count = 600
    """Of its potential."""
    most_pace: Positive = 1.2
    """It pays for up to this multiple of the expert's pace."""
    cost_gamma: Fraction = 0.96
    """`gamma` for the costs."""
    critic_sizes: _Sizes = (64, 64)
    """The critic's hidden layers."""
    critic_updates: Count = 24
    """In an iteration."""
    actor_updates: Positive = 0.4
    """For each of those."""
    critic_reuse: Positive = 3.0
    """How many of them a drawn decision is in."""
    critic_optimiser: Literal["soap", "adam"] = "soap"
    """SOAP learns a small effect sooner, but also a rare event by rote."""
    critic_scale: Positive = 5.0
    """It learns this multiple of (1 - γ) Q, so that an action's effect stands out from its optimiser's noise."""
    critic_centring: Fraction = 1.0
    """The critic sees an action less this share of the policy's own."""
    critic_lasso: Weight = 3e-4
    """On each observation's weights. Most sensors say nothing of a signal, and only add noise to its slope."""
    critic_averaging: _Part = 0.0
    """Values and slopes come from a mean of the critic's weights, which keeps this share of itself at each update."""
    critic_warmup_batches: Whole = 6
    """First batches that leave the policy as it is."""
    expert_share: _Part = 0.0
    """Of the critic's rows, from the log. A cause that only the expert saw misleads it there."""
    policy_lr: Positive = 6e-4
    """The actor's rate."""
    final_lr_fraction: Fraction = 0.3
    """It falls linearly to this share of itself."""
    reach: Positive = 0.25
    """How far the actor is led from the anchor, in spreads of the expert's actions."""
    drift: Fraction = 0.02
    """How far the anchor follows the actor in an iteration."""
    urgency: Fraction = 1.0
    """How hard the reach grows while a cost stays over its target."""
    cloning_weight: Weight = 0.0
    """Of the cloning loss in the actor's."""
    validation_share: _Part = 0.1
    """Of the steps, for playing candidates. With 0 the last one is returned."""
    validations: Count = 10
    """Snapshots in a run."""


class AdversarialSettings(ReplaySettings, TrustRegionSettings):
    discriminator_sizes: _Sizes | None = None
    """Its hidden layers, if not `hidden_sizes`."""
    discriminator_lr: Positive = 3e-4
    """Adam's rate."""
    discriminator_entropy: Weight = 1e-3
    """The weight of its entropy bonus."""
    discriminator_minibatches: Count = 1
    """Its updates an iteration."""
    gradient_penalty: Weight = 0.0
    """On the slope of its logit."""
    instance_noise: Weight = 0.0
    """The deviation of the noise on its standardised inputs."""
    group_lasso: Weight = 0.0
    """On each input's weights."""


class LGAILSettings(AdversarialSettings):
    limit_fraction: Positive = 0.9
    """Of the cheapest demonstration's cost."""


class MALMSettings(AdversarialSettings):
    validation_fraction: Share = 0.3
    """The share of the rows that the outer step gets."""
    meta_lr: Weight = 0.05
    """The outer step's rate."""


class CVAGSettings(AdversarialSettings):
    switch: Literal["batch", "episode"] = "batch"
    """Whose cost decides between A^r and A^d."""
