"""What is stored: a run's folder, a sweep's folder, their versions, shared storage."""
