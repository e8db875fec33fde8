# IQ-Learn at one update a step, briefly, to show that it learns: docs/results/iq-learn.csv.
name: iq-learn
envs: [HalfCheetah, Swimmer]
methods: [iq-learn]
seeds: [100]
steps: 20000
recipe: paper
settings: {evaluation_episodes: 20}
