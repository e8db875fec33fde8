# Two budgets at once. GAIL breaks both, and the other three keep both on average.
name: rover
envs: [rover.py]
demos: rover.csv
cost: [battery, heat]
methods: [gail, ccil, malm, cvag]
seeds: [0, 1, 2, 3, 4]
steps: 150000
settings:
  evaluation_episodes: 2000
