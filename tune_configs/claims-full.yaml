# The paper's claims at the authors' length: docs/results/paper-full.csv.
name: claims-full
envs: [HalfCheetah]
methods: [gail, ccil, malm, cvag]
seeds: [0]
steps: 3e7
recipe: paper
