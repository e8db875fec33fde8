"""The networks, and their distributions and normalisers."""
