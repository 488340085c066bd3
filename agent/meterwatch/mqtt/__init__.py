"""Topics, typed payloads and their delivery."""
