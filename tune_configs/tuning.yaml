# The fast recipe against BC on a tuning seed. Seeds 0 to 4 are kept for reporting.
name: tuning
envs: all
methods: [bc, ccil]
seeds: [100]
recipe: fast
