# Experts that are not our network, and limits that bind. Each run ends with a certificate or fails to get one.
name: hard
envs: [PointGoal1, CarGoal1, LunarLander-v3, ../examples/rover.py, Hopper, HalfCheetah]
methods: [bc, gail, ccil, malm, cvag]
seeds: [3, 4, 5]
certify: true
per_env:
  PointGoal1: {demos: ../benchmarks/demos/point.npz}
  CarGoal1: {demos: ../benchmarks/demos/car.npz}
  LunarLander-v3:
    demos: ../benchmarks/demos/lander.npz
    cost: ../examples/lander.py:fuel
    max_episode_cost: 1000
  ../examples/rover.py:
    demos: ../examples/rover.csv
    cost: [battery, heat]
    max_episode_cost: {battery: 984000, heat: 14400} # 40 of the worst minutes
  Hopper: {cost_limit: 250} # both about 60% of what the shipped expert spends
  HalfCheetah: {cost_limit: 95}
