"""What runs on a laptop or a server: training, replay, reports, the fleet tools and the simulator."""

import meterwatch  # noqa: F401  (turns onnxruntime's telemetry off before skl2onnx can import it)
