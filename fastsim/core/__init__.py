"""The contract between families and the engine: kinds, blocks, outcomes, parameters and errors."""
