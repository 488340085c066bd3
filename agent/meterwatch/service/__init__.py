"""The running agent: pollers, the analysis thread, delivery, and what plugs into them."""
