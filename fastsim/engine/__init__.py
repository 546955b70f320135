"""Studies, their chunks, the runner, the run folder and the measures."""
