"""Job arrays. `submission.py` is the mechanism, and each scheduler has a short description."""
