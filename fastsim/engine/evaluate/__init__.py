"""From one block of replicates to tallies, whoever wrote the generator and the methods."""
