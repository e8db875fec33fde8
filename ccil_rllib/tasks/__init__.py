"""The twelve built-in tasks."""
