"""Detectors notice behaviour that they have not seen before."""
