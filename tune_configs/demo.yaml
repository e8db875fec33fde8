# `make demo`: unconstrained imitation beside the three constrained methods, on a task where copying overspends.
# docs/results.md says how the task was chosen.
name: demo
envs: [../examples/delivery.py]
methods: [gail, ccil, malm, cvag]
seeds: [0, 1, 2]
steps: 12000
recipe: fast
demos: ../examples/delivery.csv
settings: {evaluation_episodes: 200}
