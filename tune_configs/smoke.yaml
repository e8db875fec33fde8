# Every method on one task of each family, briefly: checks an installation or a cluster. It learns nothing.
name: smoke
envs: [Hopper, PointGoal1]
methods: all
seeds: [0]
steps: 4000
settings:
  evaluation_episodes: 2
  warm_start_updates: 100
  progress_updates: 10
  max_updates: 100
