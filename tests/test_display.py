from xml.etree import ElementTree

import pandas as pd
import pytest

import sensifit
from sensifit.display import notebook_html
from support.fits import blow_up, line


def rows(html):
    """By their first cell."""
    cells = [[cell.text or "" for cell in row] for row in ElementTree.fromstring(html).iter("tr")]
    return {first: rest for first, *rest in cells}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    path = line(tmp_path_factory.mktemp("line"), slope_bounds=(1.95, 5))
    return sensifit.fit(sensifit.load(path, fixed={"sigma": 0.5}), starts=[0, 3], workers=1)


def test_text_stays_text():
    name = "<b>&amp;</b>"
    html = notebook_html(name, pd.DataFrame({name: {name: name}}), [name])
    assert "<b>" not in html
    assert "".join(ElementTree.fromstring(html).itertext()).count(name) == 5


def test_a_problem_shows_its_parameters_and_what_is_fixed(result):
    html = result.problem._repr_html_()
    assert rows(html)["slope"] == ["1.95", "5", "1", "lin"]
    assert "sigma is fixed at 0.5" in html


def test_a_fit_shows_its_estimates_and_doubts(result):
    html = result._repr_html_()
    assert float(rows(html)["slope"][0]) == pytest.approx(2, rel=1e-4)
    assert "found only once" in html


def test_a_fit_without_a_best_value_says_why(tmp_path):
    result = sensifit.fit(blow_up(tmp_path), starts=[0.9], workers=1)
    assert "Every start failed" in result._repr_html_()


def test_uncertainty_shows_open_ends_and_standard_errors(result):
    # The slope's variance is sigma^2 / sum((t - mean t)^2).
    error = 0.5 / 10**0.5
    _, lower, upper, _ = rows(sensifit.profile(result, "slope", workers=1)._repr_html_())["slope"]
    assert (lower, float(upper)) == ("open", pytest.approx(2 + 1.96 * error, rel=1e-3))
    shown = rows(sensifit.identifiability(result)._repr_html_())["slope"]
    assert float(shown[1]) == pytest.approx(error, rel=1e-4)
