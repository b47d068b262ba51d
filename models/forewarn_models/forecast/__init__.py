"""Forecasts of each sensor, 15 frames ahead."""
