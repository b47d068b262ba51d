"""A machine to try the agent on."""
