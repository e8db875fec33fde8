"""Settings of earlier versions of the `fast` recipe, which stored runs and users' commands may still name."""

from typing import Any

GONE = {
    **dict.fromkeys(("optimiser", "ppo_epochs", "ppo_minibatches", "ppo_clip"), "For TRPO, use the paper recipe."),
    **dict.fromkeys(("validation_episodes", "exam_share", "patience"), "Set validation_share, or steps."),
    **dict.fromkeys(("max_noise_repeat", "longest_hold"), "Set noise_repeat."),
    **dict.fromkeys(("deployed_noise", "match_expert_noise", "least_noise"), "For a form, set certify_form."),
    "baseline_updates": "There is one clone now: set warm_start_updates.",
    "anchor_weight": "Set cloning_weight.",
    "discriminator_minibatch_size": "Set discriminator_minibatches.",
    **dict.fromkeys(("lookahead", "lookahead_weight", "lookahead_reward_share", "lookahead_lr"), "Leave it out."),
    **dict.fromkeys(("warm_start_decay", "warm_start_decays", "warm_start_noise", "weight_averaging"), "Leave it out."),
    **dict.fromkeys(("discriminator_sees_change", "ignore_constants", "absorbing_ends"), "It is always on in fast."),
}
"""Each with what to do in its place."""


def network_of(adversarial: bool, version: int) -> dict[str, Any]:
    """A run keeps the shape of the recipe version that it began with, since it goes on from those weights."""
    return {"hidden_sizes": (100, 100), "activation": "tanh"} if version < (3 if adversarial else 5) else {}
