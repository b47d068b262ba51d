"""Works out from a history what its columns are, and when its machine runs."""
