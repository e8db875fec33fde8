from ccil_rllib.envs.simulators.exits import explained as explained
