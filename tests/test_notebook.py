"""The example notebook runs in a Jupyter kernel, and shows its pictures."""

import pytest

from tests.helpers import ROOT


@pytest.mark.slow
def test_the_example_notebook(tmp_path):
    import nbclient
    import nbformat

    notebook = nbformat.read(ROOT / "examples" / "from_code_to_shots.ipynb", as_version=4)
    nbformat.validate(notebook)
    nbclient.execute(notebook, cwd=tmp_path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    pages = [output.get("data", {}).get("text/html", "") for output in outputs]
    # These are the request, the target, the program, the report and the decoded shots.
    assert sum("<svg" in page for page in pages) == 5
    assert not [output for output in outputs if "Notice" in output.get("text", "")]
    failures = int(outputs[-1].text.split()[0])
    assert 0 < failures < 500
