"""Users' controllers, which play through the same interface as a trained policy."""
