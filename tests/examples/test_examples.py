import pytest
from scipy import stats

import sensifit
from sensifit.examples import write_example
from support import example_data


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


@pytest.mark.parametrize(
    ("name", "true", "simulated"),
    [
        ("oral-doses", example_data.ORAL_DOSES, example_data.oral_doses),
        ("epidemic", example_data.EPIDEMIC, example_data.epidemic),
    ],
)
def test_a_simulated_example_gives_back_its_true_values(tmp_path, name, true, simulated):
    problem = sensifit.load(write_example(name, tmp_path))
    values = [float(str(cell).lstrip("<")) for cell in simulated().iloc[:, -1]]
    assert list(problem.estimation.measurements.value) == values
    result = sensifit.fit(problem, n_starts=5, seed=0, workers=1, progress=False)
    # The likelihood ratio test accepts the true values.
    assert 0 < 2 * (problem.value(true) - result.value) < stats.chi2(len(true)).ppf(0.99)
