# A limit of about half of what the demonstrations spend.
name: tight
envs: [PointGoal1, CarGoal1]
methods: [ccil]
seeds: [0, 1, 2]
cost_limit: 25
settings: {evaluation_episodes: 200}
