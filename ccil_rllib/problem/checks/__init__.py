"""The check before training: a few episodes are played, and the demonstrations are compared with them."""
