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
