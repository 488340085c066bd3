"""Many gateways at once: collecting their messages, and training their models."""
