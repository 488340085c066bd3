"""The one place where onnxruntime is used. It is imported only once there is a graph to run."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Graph:
    """An ONNX graph with one input: rows of float32 features."""

    def __init__(self, onnx: bytes, on_failure: Callable[[], None] = lambda: None) -> None:
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.enable_cpu_mem_arena = False
        options.enable_mem_pattern = False
        options.log_severity_level = 3
        self._session = onnxruntime.InferenceSession(onnx, options, providers=["CPUExecutionProvider"])
        self._input = self._session.get_inputs()[0].name
        self._on_failure = on_failure

    def __call__(self, rows: NDArray[Any]) -> list[NDArray[Any]]:
        """Every output, for a two-dimensional array of rows."""
        try:
            outputs: list[NDArray[Any]] = self._session.run(None, {self._input: np.asarray(rows, np.float32)})
            if not all(np.isfinite(output).all() for output in outputs):
                raise ArithmeticError("a model returned NaN or infinity")
        except Exception:
            self._on_failure()
            raise
        return outputs
