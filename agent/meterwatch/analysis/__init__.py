"""The published methods and the detectors, as pure numpy functions."""
