"""The command line: arguments and printing, no statistics."""

from fastsim.cli.entry import main

__all__ = ["main"]
