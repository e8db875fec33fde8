"""Playing a policy and judging it: rollouts, metrics, the verdict, video."""
