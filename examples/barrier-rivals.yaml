# The built-in methods, with their defaults, on the seeds that the search's best.yaml has.
envs: [delivery.py]
demos: delivery.csv
methods: [gail, ccil]
seeds: [101, 102, 103]
steps: 20000
settings: {evaluation_episodes: 200}
