"""Run the notebooks named, and store them with small outputs that say nothing of the machine."""

import io
import re
import sys
import tempfile
from base64 import b64decode, b64encode
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

COLOURS = 256


def store(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    metadata = dict(notebook.metadata)
    with tempfile.TemporaryDirectory() as scratch:
        options = {"resources": {"metadata": {"path": scratch}}, "record_timing": False, "coalesce_streams": True}
        NotebookClient(notebook, timeout=1200, **options).execute()
    notebook.metadata = metadata
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        for output in cell.outputs:
            if output.get("name") == "stderr":
                output.text = _without_machine(output.text)
            if "image/png" in output.get("data", {}):
                output.data["image/png"] = _with_few_colours(output.data["image/png"])
        cell.outputs = [output for output in cell.outputs if output.get("text", True)]
    nbformat.write(notebook, path)


def _without_machine(text: str) -> str:
    """Leave out progress, the libraries' warnings to one another, and the file and line of each warning."""
    text = re.sub(r"^\S+site-packages\S+ FutureWarning: .*\n(  .*\n)?", "", text, flags=re.MULTILINE)
    text = re.sub(r"^(.*draws/s\].*|[\w ]+: \d+ s)$\n?", "", text.replace("\r", "\n"), flags=re.MULTILINE)
    return re.sub(r"^\S+:\d+: (\w+Warning: .*\n)(  .*\n)?", r"\1", text, flags=re.MULTILINE).lstrip("\n")


def _with_few_colours(picture: str) -> str:
    buffer = io.BytesIO()
    image = Image.open(io.BytesIO(b64decode(picture))).convert("RGB")
    image.quantize(COLOURS, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(buffer, "png", optimize=True)
    return b64encode(buffer.getvalue()).decode()


if __name__ == "__main__":
    for name in sys.argv[1:]:
        store(Path(name))
