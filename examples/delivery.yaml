# A sweep on your own task and data. Paths start from this file's folder.
name: delivery
envs: [delivery.py]
demos: delivery.csv
methods: [bc, gail, ccil, malm, cvag]
seeds: [0, 1, 2]
steps: 60000
