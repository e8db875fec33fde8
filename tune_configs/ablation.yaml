# The fast recipe with one ingredient taken out at a time, on tuning seeds: docs/results/ablation.csv.
name: ablation
envs: [../examples/delivery.py, Hopper, Walker2d]
methods: [ccil]
seeds: [100, 101]
recipe: fast
per_env:
  ../examples/delivery.py: {demos: ../examples/delivery.csv, evaluation_episodes: 200}
variants:
  whole: {}
  no-warm-start: {warm_start_updates: 0}
  always-decay: {warm_start_decays: [2]}
  full-noise: {warm_start_noise: 1}
  no-anchor: {anchor_weight: 0}
  paper-step: {max_kl: 0.01}
  paper-multiplier: {multiplier: adam, cost_smoothing: 0, standardise_cost_advantage: false}
  no-margin: {limit_margin: 0}
  paper-schedule: {policy_updates: 3, discriminator_minibatches: 1}
  paper-critics: {gamma: 0.995, gae_lambda: 0.97, normalise_values: false, value_epochs: 5, value_minibatch_size: 128}
