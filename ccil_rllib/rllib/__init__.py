"""The plumbing that makes the methods RLlib algorithms, and the training step that they share."""
