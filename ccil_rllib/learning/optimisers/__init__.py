"""Advantages, and the policy steps that follow them."""
