# The fast recipe with one ingredient taken out at a time, on a tuning seed: docs/results/ablation.csv.
name: ablation
envs: [PointGoal1]
methods: [ccil]
seeds: [100]
steps: 500000
cost_limit: 25
settings: {evaluation_episodes: 100}
variants:
  whole: {}
  no-lookahead: {lookahead: false}
  no-hold: {longest_hold: 1}
