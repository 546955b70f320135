"""Trials with an ordered outcome, one row for each subject."""
