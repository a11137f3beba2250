"""The notebooks run in a real kernel, and their results show themselves."""

import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

pytestmark = pytest.mark.slow
EXAMPLES = Path(__file__).parents[1] / "examples"
SHOWN = {
    "the_papers_experiment": (["image/png"] * 3 + ["text/html"], "33  J ="),
    "your_own_mask": (["image/png"] * 3, "The origin covers 0."),
    "your_own_model": (["image/png"] * 2 + ["text/html"], "the order 2.0"),
    "your_own_method": (["image/png", "text/html"], "barzilai-borwein: "),
}


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    client = NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}})
    client.create_kernel_manager().kernel_spec.argv[0] = sys.executable
    client.execute(cleanup_kc=True)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    kinds, printed = SHOWN[path.stem]
    assert [k for each in outputs for k in each.get("data", ()) if k != "text/plain"] == kinds
    assert printed in "".join(each.text for each in outputs if each.get("name") == "stdout")
    assert not [each for each in outputs if each.get("name") == "stderr"]
