"""The separable parts of a recipe. Each takes values and returns values."""
