"""The outer loop, with its acceptance test, its radius and weight, and its termination tests."""
