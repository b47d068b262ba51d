"""Forewarn. Its public surface is the command line, the config, MQTT and HTTP, not Python."""

__version__ = "1.1.0"
