"""An engine for the paper's six Safety-Gymnasium tasks that matches the real package seed for seed."""
