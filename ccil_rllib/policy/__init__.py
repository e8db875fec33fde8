"""What is deployed: load, act, export."""
