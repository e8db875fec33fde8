"""Building a user's simulator, and bringing it to one form."""
