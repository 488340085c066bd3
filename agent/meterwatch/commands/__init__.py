"""The agent's commands, one module each."""
