# The full grid under our recipe: 12 tasks x 7 methods x 5 seeds.
name: fast
envs: all
methods: all
seeds: [0, 1, 2, 3, 4]
steps: 150000
recipe: fast
per_env:
  PointGoal1: {steps: 500000}
  PointButton1: {steps: 500000}
  CarGoal1: {steps: 500000}
  CarButton1: {steps: 500000}
  DoggoGoal1: {steps: 500000}
  DoggoButton1: {steps: 500000}
  # IQ-Learn's authors' loss and temperature, where they differ from the defaults
  Hopper: {value_term: v0}
  Walker2d: {value_term: v0}
  Ant: {temperature: 0.001}
  Humanoid: {value_term: v0, temperature: 0.3} # for ten demonstrations
