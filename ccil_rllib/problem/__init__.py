"""An environment, its demonstrations and its limits, checked against each other; the shipped experts."""
