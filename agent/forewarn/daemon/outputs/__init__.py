"""An `Output` for each way in which alarms and values leave the agent. `registry` lists them."""
