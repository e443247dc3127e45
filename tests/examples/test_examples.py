import pytest

import sensifit
from sensifit.examples import write_example


def test_a_multistart_finds_alpha_pinenes_published_minimum(tmp_path):
    problem = sensifit.load(write_example("alpha-pinene", tmp_path / "new"))
    result = sensifit.fit(problem, n_starts=20, seed=0, workers=1, progress=False)
    residuals = problem.simulate(result.x)["simulation"] - problem.estimation.measurements.value
    assert (residuals**2).sum() == pytest.approx(19.872167, abs=1e-5)


def test_writing_again_is_harmless_but_edits_are_kept(tmp_path):
    path = write_example("alpha-pinene", tmp_path)
    assert write_example("alpha-pinene", tmp_path) == path
    path.write_text("mine")
    with pytest.raises(sensifit.InputError, match=r"different problem\.yaml"):
        write_example("alpha-pinene", tmp_path)
    assert path.read_text() == "mine"


def test_an_unknown_name_lists_the_examples(tmp_path):
    with pytest.raises(sensifit.InputError, match="Choose from: alpha-pinene"):
        write_example("pinene", tmp_path)
