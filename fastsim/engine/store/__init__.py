"""The run folder: its manifest, its part files and its kept replicates."""
