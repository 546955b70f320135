"""One module for each family's `fastsim fit` commands."""
