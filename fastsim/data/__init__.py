"""Real data in memory: frames, formulas, contingency tables, and the fit that they lead to."""
