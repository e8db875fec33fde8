"""The mathematics: networks, cloning, the replay learner, TRPO, and the rules that keep a limit."""
