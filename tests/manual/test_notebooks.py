import json

import manual_examples
import pytest


@pytest.mark.manual
@pytest.mark.parametrize("path", manual_examples.notebooks(), ids=lambda path: path.stem)
def test_a_notebook_shows_pictures_and_tables_without_a_warning(path):
    assert not any(cell.get("outputs") for cell in json.loads(path.read_bytes())["cells"])
    cells = manual_examples.executed_cells(path)
    outputs = [output for cell in cells for output in cell.get("outputs", ())]
    assert {"image/png", "text/html"} <= {kind for one in outputs for kind in one.get("data", ())}
    assert not [output["text"] for output in outputs if output.get("name") == "stderr"]
