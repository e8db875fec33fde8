# Both budgets, and a battery that may be flat in at most 5% of episodes.
name: rover-episode
envs: [rover.py]
demos: rover.csv
cost: [battery, heat]
episode_limit: {battery: 72000}
methods: [ccil, malm, cvag]
seeds: [0, 1, 2, 3, 4]
steps: 150000
settings:
  evaluation_episodes: 2000
