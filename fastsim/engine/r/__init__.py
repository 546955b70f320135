"""The R process, and the values that pass to and from it. It knows nothing of studies."""
