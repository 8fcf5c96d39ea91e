"""The public functions: their arguments, their results, and what they print."""
