"""Monte Carlo size and power of statistical tests."""
