"""What `replay` and `evaluate` tell: as figures, as text, and as a page."""
