"""Copying records to MLflow and TensorBoard."""
