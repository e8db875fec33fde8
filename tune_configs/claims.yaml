# The paper's recipe from scratch, at a tenth of its length, to test the paper's claims: docs/results/paper.csv.
name: claims
envs: [Hopper, HalfCheetah]
methods: [gail, lgail, ccil, malm, cvag]
seeds: [0, 1, 2]
steps: 3e6
recipe: paper
checkpoint_seconds: 60
