"""Finds out what is wrong with a config, a device or a broker before the agent runs."""
