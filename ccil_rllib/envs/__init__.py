"""Users' simulators, cost signals, corners, and stepping many copies at once."""
