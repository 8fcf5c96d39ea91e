# Truncated steps for the outer methods.
