"""Devices that print lines of text: Arduinos, scales and loggers."""
