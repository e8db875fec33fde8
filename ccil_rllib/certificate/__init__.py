"""A certificate: what it says, its page, and checking one that is stored."""
