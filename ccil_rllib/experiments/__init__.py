"""Runs and sweeps: their files and folders, Ray Tune and MLflow."""
