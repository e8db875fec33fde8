# CCIL on the twelve tasks, at the grid's length: docs/results/twelve.csv.
name: twelve
envs: all
methods: [ccil]
seeds: [0]
steps: 150000
