"""Every example and every snippet of the manual runs, and every link leads somewhere."""

import re
import runpy
import shlex
from pathlib import Path

import pytest

from tests.helpers import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.M | re.S)
COMMAND = re.compile(r"^(?:uv run .*?)?(qudit-compiler|python(?= examples/)) (.*)", re.M)
# Any other notice is an error. These are meant, and the pages and the examples explain them.
pytestmark = pytest.mark.filterwarnings(
    "ignore:the results of the sites .* until they have your readout_pulses",
    "ignore:these results are from LabOne Q's emulation",
    "ignore:the pulses were simulated at the target.s frequencies",
    "ignore:this program reads out no observable",
    "ignore:1 of the 1 detectors fire",  # on Qibolab's dummy platform
    "ignore:the code corrects its errors only approximately",
)
QUICK_OPTIONS = {
    "surface_code_thresholds": ["--distances", "3", "5", "--precision", "0.2"],
    "which_qutrit_code_breaks_even": ["--shots", "300"],
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if re.search("```(sh|python)", p.read_text("utf-8"))],
    ids=lambda p: p.name,
)
def test_snippets(page, cli, monkeypatch):
    Path("examples").symlink_to(ROOT / "examples")
    names, ran = {}, 0
    for language, text in BLOCK.findall(page.read_text("utf-8")):
        if file := re.match(r"(?:#|//) (\w+\.\w+)\n", text):
            Path(file[1]).write_text(text, "utf-8")
        elif language == "python":
            exec(compile(text, page.name, "exec"), names)
            ran += 1
        elif language == "sh":
            for program, line in COMMAND.findall(text):
                words = shlex.split(line)
                if program == "python":
                    monkeypatch.setattr("sys.argv", words)
                    runpy.run_path(words[0], run_name="__main__")
                else:
                    status, _, errors = cli(*words)
                    assert status == 0, f"{line}: {errors}"
                    ran += 1
    assert ran


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda p: p.name)
def test_examples(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", [script.name, *QUICK_OPTIONS.get(script.stem, ())])
    runpy.run_path(str(script), run_name="__main__")
    assert len(capsys.readouterr().out.splitlines()) > 1


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links(page):
    for target, _, anchor in re.findall(
        r"\]\((?!http)([^)#]+)(#([^)]+))?\)", page.read_text("utf-8")
    ):
        assert (page.parent / target).exists(), target
        if anchor:
            headings = re.findall("^#+ (.*)", (page.parent / target).read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
