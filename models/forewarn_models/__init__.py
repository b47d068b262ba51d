"""The mathematics. Internal: the public surface is the command line."""
