"""Gets events and telemetry from the store to the broker."""
