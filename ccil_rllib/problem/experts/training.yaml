# What `ccil expert` adds to the `fast` recipe: `all`, then the task's family, then the task.
# The shipped experts are `ccil expert --env TASK --out DIR` with these values and seed 0.
all:
  steps: 1000000
  batch_size: 4000
  max_kl: 0.02
  fisher_stride: 2
  initial_log_std: -0.5
  evaluation_episodes: 50

navigation: {batch_size: 8000}
PointGoal1: {cost_limit: 51.1, steps: 1000000}
PointButton1: {cost_limit: 93.5, steps: 2000000}
CarGoal1: {cost_limit: 45.2, steps: 1200000}
CarButton1: {cost_limit: 196.6, steps: 800000, lambda_i: 0.15}
DoggoGoal1: {cost_limit: 57.9, steps: 2400000, max_kl: 0.06, fisher_stride: 1}
DoggoButton1: {cost_limit: 181.7, steps: 1600000, max_kl: 0.06, fisher_stride: 1}

locomotion: {}
HalfCheetah: {cost_limit: 547.5, steps: 1000000, max_kl: 0.04, fisher_stride: 1}
Hopper: {cost_limit: 433.6, steps: 3500000, gamma: 0.995, gae_lambda: 0.97, batch_size: 5000, max_kl: 0.015, final_kl_fraction: 0.3, initial_log_std: -0.3}
# Left to itself, Ant never crosses its cost threshold, and a limit of 0 leaves r_pen undefined. Entropy makes it spend.
Ant: {cost_limit: 653.2, steps: 1500000, policy_entropy: 0.05, entropy_after_batches: 278}
Swimmer: {cost_limit: 63.8, steps: 1000000}
Walker2d: {cost_limit: 130.1, steps: 1300000, gamma: 0.995, gae_lambda: 0.97, lambda_init: 0.5}
Humanoid: {cost_limit: 206.6, steps: 1800000, max_kl: 0.04, batch_size: 8000}
