"""The RLlib config: the environment, the demonstrations and the settings."""
