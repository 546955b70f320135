"""Searching for the sample size, or the effect, that reaches a power."""
