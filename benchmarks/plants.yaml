# The hard suite on two simulators that are not in this project. Copy this file to the folder that has them and their logs.
name: plants
envs: [microgrid.py, reactor.py]
methods: [bc, gail, ccil, malm, cvag]
seeds: [3, 4, 5]
certify: true
per_env:
  microgrid.py:
    demos: microgrid.parquet
    metrics: [unserved]
    max_episode_cost: 6300 # three days of the genset at full power
    baselines: {controller: microgrid.py:Expert}
  reactor.py:
    demos: reactor.parquet
    metrics: [error]
    max_episode_cost: 250 # the coldest coolant throughout
    baselines: {controller: reactor.py:Expert}
