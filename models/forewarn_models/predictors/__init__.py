"""Predictors say how likely an alarm is to come soon."""
