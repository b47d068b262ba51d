"""Real parts for tests and benchmarks to start on loopback."""
