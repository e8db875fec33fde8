# The fast recipe on a tuning seed, at the benchmark's length: docs/results/tuning.csv. Seeds 0 to 4 are for reporting.
name: tuning
envs: all
methods: [ccil]
seeds: [100]
steps: 150000
recipe: fast
