# `make demo`: unconstrained imitation beside the three constrained methods.
name: demo
envs: [Hopper]
methods: [gail, ccil, malm, cvag]
seeds: [0, 1]
steps: 100000
recipe: fast
