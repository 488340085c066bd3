"""Fitting: one module for each method, and the export to ONNX."""
