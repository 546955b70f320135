"""Deciding what to compute next, and where: chunks, workers, schedulers and signals."""
