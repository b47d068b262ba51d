"""The simulator, a broker and the agent in one process."""
