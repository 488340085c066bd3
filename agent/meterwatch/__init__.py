"""The agent that runs on a building's gateway."""

import os

# onnxruntime sends telemetry unless this is set before its first import. Every module of the agent
# and of the trainer is imported after this one.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"
