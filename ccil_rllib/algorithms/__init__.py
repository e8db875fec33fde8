"""The methods as RLlib algorithms, with their runner, modules and learners."""
