"""File formats: each becomes a header and batches of text cells."""
