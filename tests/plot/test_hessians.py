import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import sensifit
from sensifit import plot
from support.fits import line


@pytest.fixture(scope="module")
def comparison(tmp_path_factory):
    problem = sensifit.load(line(tmp_path_factory.mktemp("line")))
    return sensifit.compare_hessians(problem, problem.nominal, ["forward_adjoint", "fisher"])


def test_times_and_errors_are_drawn_by_method_on_the_given_axes(comparison):
    left, right = pyplot.subplots(1, 2)[1]
    assert plot.hessian_times(comparison, left) is left
    assert left.lines[0].get_xdata().tolist() == comparison["seconds"].tolist()
    drawn = [one.get_xdata()[1] for one in plot.hessian_errors(comparison, right).lines]
    assert drawn == comparison.loc["fisher", ["error", "inverse_error"]].tolist()
    assert [label.get_text() for label in right.get_yticklabels()] == list(comparison.index)


def test_an_exact_methods_entries_lie_on_the_diagonal(comparison):
    same, opposite, _ = plot.hessian_entries(comparison, "forward_adjoint").lines
    assert len(same.get_xdata()) == 6 and not len(opposite.get_xdata())
    np.testing.assert_allclose(*same.get_data(), rtol=1e-6)
    with pytest.raises(sensifit.InputError, match="It holds: exact, forward_adjoint, fisher"):
        plot.hessian_entries(comparison, "gauss_newton")


def test_the_scaling_plot_gives_each_methods_slope():
    tables = {n: pd.DataFrame({"seconds": {"one": n, "two": n * n}}) for n in (40, 10, 20)}
    labels = [text.get_text() for text in plot.hessian_scaling(tables).get_legend().get_texts()]
    assert labels == ["one (slope 1.00)", "two (slope 2.00)"]
