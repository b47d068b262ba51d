"""Reads field devices, and simulates one. Internal: the public surface is the command line."""
