"""The caller's bounds and constraints, read and checked."""
