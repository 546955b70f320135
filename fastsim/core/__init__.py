"""What families and the engine share: protocols, blocks, outcomes, fits and errors."""
