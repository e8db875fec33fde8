# The fast recipe against BC on tuning seeds: docs/results/tuning.csv. Seeds 0 to 4 are kept for reporting.
name: tuning
envs: all
methods: [bc, ccil]
seeds: [100, 101]
recipe: fast
