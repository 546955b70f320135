"""From tallies to performance measures, the summary and the public `Results`."""
