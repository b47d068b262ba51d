"""The reports of `replay` and `evaluate`: their metrics, verdict, plots and HTML pages."""
