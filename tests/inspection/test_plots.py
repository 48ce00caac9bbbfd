from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from tests.helpers import CASES, SAMPLES


@pytest.mark.sweep
def test_methods_as_png_and_svg(cli):
    assert cli("plot", "--method", "tower", "--method", "tangent", "-N", 3, "-o", "a.png").code == 0
    assert len(np.unique(imread("a.png").reshape(-1, 4), axis=0)) > 100
    assert cli("plot", "--method", "tower", "-N", 3, "--kind", "error", "-o", "a.svg").code == 0
    assert "tower, outer: 3 cones" in Path("a.svg").read_text()


def test_a_solve_draws_its_progress(cli):
    for model, status in ((SAMPLES / "packing.cbf", "optimal"), (CASES / "constant_row.cbf", "infeasible")):
        cli(model, "--solve", "--plot", "a.svg")
        assert all(text in Path("a.svg").read_text() for text in ("best verified value", status))
