"""Each method's own settings. The defaults here are the `paper` recipe; `recipes.py` holds the rest."""

from typing import Annotated, Literal

from pydantic import Field

from ccil_rllib.settings.common import Count, Fraction, Positive, Settings, Share, Weight, Whole


class BCSettings(Settings):
    activation: Literal["tanh", "relu"] = "tanh"
    learning_rate: Positive = 1e-3
    minibatch_size: Count = 256
    max_updates: Count = 5000
    validation_fraction: Share = 0.3


class IQLearnSettings(Settings):
    hidden_sizes: Annotated[tuple[Count, ...], Field(min_length=1)] = (256, 256)
    updates_per_step: Positive = 1.0
    batch_size: Count = 400
    """Steps collected between rounds of updates."""
    random_steps: Whole = 2000
    """Steps that the replay buffer must hold before an update."""
    replay_size: Count = 200_000
    minibatch_size: Count = 256
    """From the replay buffer, and as many again from the demonstrations."""
    gamma: Share = 0.99
    chi2_alpha: Positive = 0.5
    value_term: Literal["value", "v0"] = "value"
    """The critic loss's second term: the mean of V(s) - γV(s') on all rows, or of (1 - γ) V(s) on the expert's."""
    temperature: Positive = 0.01
    actor_lr: Positive = 3e-5
    critic_lr: Positive = 3e-4
    target_tau: Share = 0.005


class TrustRegionSettings(Settings):
    """Shared by the adversarial methods and the expert trainer."""

    batch_size: Annotated[Count, Field(ge=16)] = 2000
    policy_updates: Count = 3
    """Batches, each with its policy step, per discriminator and multiplier step."""
    gamma: Fraction = 0.995
    gae_lambda: Fraction = 0.97
    initial_log_std: float = 0.0
    activation: Literal["tanh", "relu"] = "tanh"
    """Of the policy and the discriminator."""

    noise_repeat: Count = 1
    """Steps for which each draw of exploration noise is kept. They are learned from as one decision."""

    optimiser: Literal["trpo", "ppo"] = "trpo"
    max_kl: Positive = 0.01
    """Of one batch's change to the policy, under either optimiser."""
    final_kl_fraction: Fraction = 1.0
    """The bound shrinks linearly to this share of `max_kl` at the last step."""
    kl_tolerance: Positive = 1.5
    cg_steps: Count = 10
    cg_damping: Weight = 0.1
    fisher_stride: Count = 5
    backtracks: Count = 10
    policy_lr: Positive = 5e-4
    final_lr_fraction: Fraction = 0.1
    """PPO's rate falls linearly to this share of `policy_lr` at the last step."""
    ppo_epochs: Count = 4
    ppo_minibatches: Count = 8
    ppo_clip: Positive = 0.2
    policy_entropy: Weight = 0.0
    entropy_after_batches: Whole = 0
    """First batches without the entropy bonus."""

    value_lr: Positive = 1e-3
    value_epochs: Count = 5
    value_minibatch_size: Count = 128
    normalise_values: bool = False
    """Critics learn standardised targets, so that they need no time to reach the scale of the returns."""

    standardise_cost_advantage: bool = False
    limit_margin: Annotated[Fraction, Field(lt=1)] = 0.0
    """Aim this share below the limit."""
    cost_smoothing: Annotated[Fraction, Field(lt=1)] = 0.0
    """The weight of the previous J_k in the next."""
    multiplier: Literal["adam", "pi", "log"] = "adam"
    lambda_init: Positive = 0.01
    lambda_lr: Weight = 0.05
    lambda_p: Weight = 0.5
    lambda_i: Weight = 0.03
    cost_spreads: Annotated[tuple[Positive, ...], Field(min_length=1)] = (1.0,)
    """The relative excess that the `log` multiplier counts as a full error: one for all costs, or one for each."""


class AdversarialSettings(TrustRegionSettings):
    """Grouped by the part of the recipe that they belong to. The defaults leave each optional part off."""

    discriminator_sizes: Annotated[tuple[Count, ...], Field(min_length=1)] | None = None
    """Its hidden layers. Without this, `hidden_sizes`."""
    discriminator_lr: Positive = 3e-4
    discriminator_entropy: Weight = 1e-3
    discriminator_minibatches: Count = 1
    """Its updates an iteration."""
    discriminator_minibatch_size: Count | None = None
    """The learner's rows in each. Without it they share the batch."""
    discriminator_sees_change: bool = False
    """Its input is (s, s' - s, a), and not (s, a)."""
    ignore_constants: bool = False
    """The learned reward does not see observations that never varied in the demonstrations."""
    gradient_penalty: Weight = 0.0
    instance_noise: Weight = 0.0
    """The deviation of the noise on its standardised inputs."""
    group_lasso: Weight = 0.0
    """On each input's weights."""
    absorbing_ends: bool = False
    """A terminal state lasts, and the discriminator judges it. One that is unlike the expert's goes on costing."""
    progress_weight: Weight = 0.0
    """Of the progress reward, in standard deviations of the discriminator's."""
    progress_updates: Count = 600

    lookahead_weight: Fraction = 0.0
    """The share of each A^d that comes from a learned model, and not from GAE."""
    lookahead_reward_share: Fraction = 0.5
    """Of that weight, for A^r."""
    lookahead_lr: Positive = 2e-3

    warm_start_updates: Whole = 0
    """Behaviour-cloning updates before the first batch. The policy's normaliser then stays as they left it."""
    warm_start_decay: Weight = 0.3
    critic_warmup_batches: Whole = 0
    """First batches that train only the critics and the discriminator."""
    cloning_weight: Weight = 0.0
    """Of the cloning loss in the policy's objective."""
    dagger_share: Annotated[Fraction, Field(lt=1)] = 0.0
    dagger_rounds: Count = 8
    """With an expert that can be asked, the warm start is repeated after each round of this share of the steps."""

    exploration_noise: Positive | None = None
    """Its deviation, as a share of the spread of the expert's actions. Without it the deviation is learned."""
    final_noise_fraction: Positive = 1.0
    """It falls linearly to this share of itself at the last step."""
    max_noise_repeat: Count = 1
    """The plan's `noise_repeat` for the rarest costs."""
    deployed_noise: Positive = 1.0
    """The share of the exploration noise that a trained policy keeps."""
    match_expert_noise: bool = False
    """It keeps no more than the expert's actions have around the warm start."""
    weight_averaging: Annotated[Fraction, Field(lt=1)] = 0.0
    """The deployed weights are a moving average of the trained ones, in which the past has this weight."""

    validation_share: Annotated[Fraction, Field(lt=1)] = 0.0
    """Of the steps, for whole episodes that choose the policy. With 0 the last one is returned."""
    validations: Count = 1
    validation_episodes: Whole = 0
    """How often a trained policy is played, and for how long in each corner."""
    baseline_updates: Whole = 0
    """Of BC's clone, which a trained policy must beat."""
    keep_clone: bool = True
    """The run returns the clone unless a trained policy is better. If false, it returns the best of its own."""
    patience: Count = 5
    """Validations without a better policy that end a run, unless `steps` is given."""


class LGAILSettings(AdversarialSettings):
    limit_fraction: Positive = 0.9
    """Of the cheapest demonstration's cost."""


class MALMSettings(AdversarialSettings):
    validation_fraction: Share = 0.3
    meta_lr: Weight = 0.05


class CVAGSettings(AdversarialSettings):
    switch: Literal["batch", "episode"] = "batch"
