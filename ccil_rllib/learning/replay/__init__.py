"""The parts of the `fast` recipe's learner, which learns from a replay of all that it has played."""
