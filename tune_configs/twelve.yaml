# CCIL on the twelve tasks, at the grid's length: docs/results/twelve.csv.
name: twelve
envs: all
methods: [ccil]
seeds: [0, 1, 2]
steps: 150000
