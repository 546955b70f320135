"""The subcommands of `fastsim fit`. Each is an entry point in the group "fastsim.fits"."""
