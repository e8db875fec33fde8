"""The sweep file, its grid, Tune and the cluster."""
