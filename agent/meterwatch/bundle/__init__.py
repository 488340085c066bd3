"""Model bundles: open, verify, install."""
