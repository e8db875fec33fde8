"""The task catalog, cost signals, and stepping many environments at once."""
