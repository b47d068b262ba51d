"""Wear: slow drift from a healthy reference, and the time until a trend reaches a limit.

Time is counted in frames of steady running. A *row* is the mean of a few frames, a *bin* is the
median of some rows, and a *window* is some bins. `Timescales` derives their lengths from the
reference period, so that no result depends on the length of a frame.
"""
