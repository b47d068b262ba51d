"""The config that `init` writes.

`from_history` and `from_map` make the parts of a `draft`, and `limits` proposes its limit alarms.
`layout` turns the draft into commented TOML, and `saving` checks that and creates the file.
"""
