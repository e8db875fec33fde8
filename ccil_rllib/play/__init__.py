"""Playing a policy: training batches, whole episodes and videos."""
