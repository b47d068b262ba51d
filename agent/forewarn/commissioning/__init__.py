"""The work of `init`, `check` and `probe`: writing a config, and testing it before it runs."""
