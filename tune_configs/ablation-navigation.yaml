# The warm start without weight decay, to compare with tuning.yaml: docs/results/ablation-navigation.csv.
name: ablation-navigation
envs: [PointGoal1, PointButton1, CarGoal1, CarButton1]
methods: [ccil]
seeds: [100, 101]
recipe: fast
variants:
  no-decay: {warm_start_decays: [0]}
