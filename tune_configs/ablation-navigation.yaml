# What the fast recipe does for navigation tasks, taken out one at a time: docs/results/ablation-navigation.csv.
name: ablation-navigation
envs: [PointButton1, CarGoal1, CarButton1]
methods: [ccil]
seeds: [100, 101]
recipe: fast
settings: {evaluation_episodes: 100} # an episode's cost varies widely
variants:
  whole: {}
  no-decay: {warm_start_decays: [0]}
  usual-noise: {warm_start_noise: 0.6}
  usual-margin: {limit_margin: 0.1}
  with-penalty: {gradient_penalty: 1}
