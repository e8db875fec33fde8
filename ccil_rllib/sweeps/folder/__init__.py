"""A sweep's folder, and where each of its runs stands."""
