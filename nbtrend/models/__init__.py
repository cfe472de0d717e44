"""One likelihood, its optimiser, the three models and their results."""
