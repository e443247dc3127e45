"""Puts each example's output and figures below it, and makes a page of each notebook."""

import base64
import re
import subprocess
import sys
from pathlib import Path

import manual_examples
from manual_examples import EXAMPLE, Output, text_block
from mkdocs.structure.files import File


def on_files(files, config):
    # In a process of its own, which can start workers.
    subprocess.run([sys.executable, manual_examples.__file__], check=True)

    def add(name, content):
        if stored := files.get_file_from_path(name):
            files.remove(stored)
        files.append(File.generated(config, name, content=content))

    for path in manual_examples.pages():
        if files.get_file_from_path(path.name):
            add(path.name, _page(path, add))
    for path in manual_examples.notebooks():
        add(f"notebooks/{path.stem}.md", _notebook(path, add))
    return files


def _page(path: Path, add) -> str:
    outputs = enumerate(manual_examples.outputs_of_page(path))

    def with_output(found: re.Match[str]) -> str:
        number, output = next(outputs)
        links = re.findall(r"!\[([^\]]*)\]\(([^)]+)\)", found["figures"])
        text = found["example"] + text_block(output)
        for i, figure in enumerate(output.figures):
            unnamed = (
                "The figure that this example draws",
                f"figures/{path.stem}-{number}-{i}.png",
            )
            description, name = links[i] if i < len(links) else unnamed
            add(name, base64.b64decode(figure))
            text += f"\n![{description}]({name})\n"
        return text

    return EXAMPLE.sub(with_output, path.read_text("utf-8"))


def _notebook(path: Path, add) -> str:
    parts = []
    for number, cell in enumerate(manual_examples.executed_cells(path)):
        if cell["cell_type"] == "markdown":
            parts.append(cell["source"])
            continue
        parts.append(f"```python\n{cell['source']}\n```")
        for i, output in enumerate(cell["outputs"]):
            data = output.get("data", {})
            if "image/png" in data:
                name = f"{path.stem}-{number}-{i}.png"
                add(f"notebooks/{name}", base64.b64decode(data["image/png"]))
                parts.append(f"![The figure that this cell draws]({name})")
            elif "text/html" in data:
                parts.append(data["text/html"])
            elif "\r" not in (text := output.get("text") or data["text/plain"]):  # no progress bar
                parts.append(text_block(Output(text, [])))
    parts.append(f"To run this page yourself, open `notebooks/{path.name}` of the repository.")
    return "\n\n".join(parts) + "\n"
