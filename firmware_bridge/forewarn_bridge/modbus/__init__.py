"""Modbus: what to ask for, how to ask, and what the answer means."""
