"""The test cases of PEtab Select, each with the model and the criteria at which it must end."""

import pytest
import yaml

import sensifit
from support.data import data_path

pytestmark = [pytest.mark.suite, pytest.mark.filterwarnings("ignore::sensifit.InputWarning")]
CASES = [*(f"000{i}" for i in range(1, 9)), pytest.param("0009", marks=pytest.mark.slow)]


@pytest.mark.parametrize("case", CASES)
def test_a_search_ends_at_the_expected_model(case):
    pytest.importorskip("petab_select")
    folder = data_path("petab-select", case)
    expected = yaml.safe_load((folder / "expected.yaml").read_text())

    found = sensifit.select(folder / "petab_select_problem.yaml", seed=0, workers=1)

    best = found.models.iloc[0]
    assert best.name == expected["model_id"]
    for criterion, value in expected["criteria"].items():
        assert best[criterion.lower()] == pytest.approx(value, abs=1e-3)
    assert found.best.parameters.to_dict() == pytest.approx(
        expected["estimated_parameters"], rel=1e-2
    )
