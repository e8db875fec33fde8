# The full grid under our recipe: 12 tasks x 7 methods x 5 seeds.
name: fast
envs: all
methods: all
seeds: [0, 1, 2, 3, 4]
steps: 150000
recipe: fast
