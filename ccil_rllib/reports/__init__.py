"""Tables, statistics and plots, from a sweep's folder."""
