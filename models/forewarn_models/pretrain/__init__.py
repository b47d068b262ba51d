"""The training of the networks that ship in the package, on generated signals alone."""
