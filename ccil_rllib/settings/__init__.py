"""Every setting, the two recipes, and the plan that follows from a log."""
