import re

import manual_examples
import pytest

import sensifit

DOCS = manual_examples.ROOT / "docs"


@pytest.mark.manual
@pytest.mark.parametrize("path", manual_examples.pages(), ids=lambda path: path.stem)
def test_a_pages_examples_run_and_give_what_it_shows(path):
    examples = manual_examples.EXAMPLE.finditer(path.read_text("utf-8"))
    for found, output in zip(examples, manual_examples.outputs_of_page(path), strict=True):
        assert output.text or not found["text"]
        assert len(output.figures) >= found["figures"].count("![")
        # Digits and times differ between machines, but the verdict must not.
        verdicts = [
            re.findall(r"^\w.*\? .*", one or "", re.M) for one in (found["text"], output.text)
        ]
        assert verdicts[0] == verdicts[1] or not found["text"]


def test_the_index_and_the_navigation_reach_every_page():
    pages = [path.name for path in DOCS.glob("*.md") if path.name != "index.md"]
    pages += [f"notebooks/{path.stem}.md" for path in manual_examples.notebooks()]
    index, navigation = (
        path.read_text("utf-8") for path in (DOCS / "index.md", DOCS.parent / "mkdocs.yml")
    )
    assert [page for page in pages if f"]({page})" not in index] == []
    assert [page for page in pages if f" {page}\n" not in navigation] == []


def test_the_reference_has_every_public_name():
    listed = re.findall(r"^::: sensifit\.(\w+)", (DOCS / "api.md").read_text("utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(sensifit.__all__)
