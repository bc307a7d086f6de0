import runpy
from pathlib import Path

import numpy as np
import pytest

from families.sampling import plausible

SCRIPT = Path(__file__).parents[2] / "examples" / "paper_figures.py"
COUNT = 5_000


@pytest.mark.parametrize(
    ("name", "curves"), [("euclidean", 1), ("plateau", 1), ("annuli", 3), ("polynomials", 7)]
)
def test_the_dots_of_each_figure_lie_on_its_lines(name, curves):
    pytest.importorskip("matplotlib")
    figure = runpy.run_path(str(SCRIPT))[name](COUNT)
    lines = [line for axes in figure.axes for line in axes.lines]
    dotted = [index for index, line in enumerate(lines) if line.get_marker() == "o"]
    assert len(dotted) == curves
    for index in dotted:
        points, shares = lines[index].get_data()
        chances = np.interp(points, *lines[index - 1].get_data())
        assert plausible((shares * COUNT).round(), COUNT, chances, bias=1e-4)
