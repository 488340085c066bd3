import numpy as np
import pytest
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.tree import DecisionTreeRegressor

from meterwatch.bundle.runtime import Graph
from meterwatch_trainer.fit.export import ExportMismatch, export


def test_a_graph_that_answers_wrongly_fails_the_training():
    rows = np.random.default_rng(0).uniform(0, 5, (300, 2)).astype(np.float32)
    poisson = HistGradientBoostingRegressor(loss="poisson", max_iter=5).fit(rows, rows[:, 0] * 10)
    with pytest.raises(ExportMismatch, match="another answer"):
        export(poisson, rows)


def test_a_threshold_between_neighbouring_floats_keeps_both_on_their_sides():
    rows = (np.float32(1000) + np.arange(64, dtype=np.float32) * np.spacing(np.float32(1000)))[:, None]
    target = np.arange(64) % 2
    tree = DecisionTreeRegressor(random_state=0).fit(rows, target)
    assert Graph(export(tree, rows).onnx)(rows)[0].ravel().tolist() == target.tolist()
