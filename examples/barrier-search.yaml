# Tune the method in barrier.py on one seed. docs/own-method.md goes through it.
envs: [delivery.py]
demos: delivery.csv
methods: [barrier.py:Barrier]
seeds: [100]
steps: 20000
settings: {evaluation_episodes: 200}
search:
  samples: 6
  metric: r_pen
  space:
    steepness: {loguniform: [1, 30]}
    stiffening: {uniform: [0.1, 1]}
