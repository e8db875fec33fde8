# The full grid under the paper's recipe, at the length of the authors' example run. It needs a cluster.
name: paper
envs: all
methods: all
seeds: [0, 1, 2, 3, 4]
steps: 3e7
recipe: paper
checkpoint_seconds: 120
per_method:
  iq-learn: {steps: 1e6} # it updates at every step, so a step costs far more
per_env: # IQ-Learn's authors' loss and temperature, where they differ from the defaults
  Hopper: {value_term: v0}
  Walker2d: {value_term: v0}
  Ant: {temperature: 0.001}
  Humanoid: {value_term: v0, temperature: 0.3} # for ten demonstrations
