import re
import subprocess
import sys
from html.parser import HTMLParser

import pytest

import qudit_compiler as qc
from qudit_compiler.report.html import report_page
from qudit_compiler.report.summary import DISCLAIMER, with_error


class Page(HTMLParser):
    """The tags, attributes, text and table rows that a reader of the markup finds."""

    def __init__(self, markup):
        super().__init__()
        self.tags, self.attributes, self.pieces, self.rows, self.headings = [], [], [], [], []
        self.in_cell = False
        self.feed(markup)
        self.text = " ".join("".join(self.pieces).split())

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.attributes += attrs
        if tag == "tr":
            self.rows.append([])
        if tag in ("td", "th"):
            self.rows[-1].append("")
            self.in_cell = True

    def handle_endtag(self, tag):
        self.in_cell &= tag not in ("td", "th")
        if tag == "h2":
            self.headings.append(self.pieces[-1])

    def handle_data(self, data):
        self.pieces.append(data)
        if self.in_cell:
            self.rows[-1][-1] += data


@pytest.fixture(scope="module")
def report():
    return qc.verify(qc.compile(qc.load_code("bit-flip").cycle(), "transmon-line"), shots=2000)


@pytest.fixture(scope="module")
def markup(report):
    return report_page(report.program, report.data)


def page_of(source, target=None, **options):
    report = qc.verify(qc.compile(source, target), shots=2000, **options)
    return Page(report_page(report.program, report.data))


def test_the_page_gives_the_verdict_first_and_then_its_grounds(report, markup):
    page, data = Page(markup), report.data
    wanted = [data["verdict"], with_error(report.fidelity, report.stderr), DISCLAIMER]
    wanted += ["Error budget", *data["leaves_out"], data["command"], data["versions"]["numpy"]]
    places = [page.text.index(text) for text in wanted]
    assert places == sorted(places)
    assert page.headings == [
        "Error budget",
        "Device and placement",
        "Circuit",
        "Pulse timeline",
        "Inside the gates",
        "Syndromes",
        "Likeliest records",
        "What the model leaves out",
        "To repeat this run",
    ]
    assert page.tags.count("svg") == 5


def test_every_gate_has_its_row(report, markup):
    rows = [row for row in Page(markup).rows if len(row) == 9][1:]
    for row, gate in zip(rows, report.data["gates"], strict=True):
        assert float(row[4]) == pytest.approx(gate["fidelity"], abs=1e-4)
        assert float(row[8]) == pytest.approx(gate["error_with_amplitude_drift"], rel=0.06)


def test_a_long_table_of_gates_keeps_the_worst(report):
    gates = [report.data["gates"][0] | {"fidelity": 1 - i / 1000} for i in range(400)]
    page = Page(report_page(report.program, report.data | {"gates": gates}))
    assert "The worst 300" in page.text
    assert [row[4] for row in page.rows if len(row) == 9][1::299] == ["0.6010", "0.9000"]


def test_the_page_refers_to_nothing_outside_itself(markup):
    page = Page(markup)
    ids = [value for name, value in page.attributes if name == "id"]
    links = [value for name, value in page.attributes if name.endswith(("href", "src"))]
    links += re.findall(r"url\((.*?)\)", markup)
    assert len(ids) == len(set(ids))
    assert set(links) <= {"data:,", *(f"#{name}" for name in ids)}
    assert "script" not in page.tags
    assert len(markup.encode()) < 500_000


def test_another_process_writes_the_same_bytes_without_matplotlib(report, tmp_path):
    report.save(tmp_path)
    script = """if True:
        import json, pathlib, sys
        import qudit_compiler as qc
        from qudit_compiler.report.html import report_page
        data = json.loads(pathlib.Path(sys.argv[1], "report.json").read_bytes())
        sys.stdout.buffer.write(report_page(qc.load_program(sys.argv[1]), data).encode())
        assert "matplotlib" not in sys.modules
    """
    result = subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True)
    assert result.returncode == 0, result.stderr
    assert result.stdout == report_page(qc.load_program(tmp_path), report.data).encode()


def test_the_syndrome_table_of_the_bit_flip_code(markup):
    code = qc.load_code("bit-flip")
    entries = {e["error"]: "".join(map(str, e["syndrome"])) for e in code.describe()["syndromes"]}
    for page in (Page(markup), Page(code._repr_html_())):
        assert ["error", "X", "Z", "Y"] in page.rows
        assert ["on q1", entries["I X I"], "00→ nothing", entries["I Y I"] + "→ X q1"] in page.rows


def test_a_large_code_s_tables_are_cut_with_a_note():
    page = page_of(qc.load_code("surface-7").part("logical-x"), noise="gates:0.001", budget=False)
    assert "Shown: 90 of 147 errors" in page.text
    assert "the first 30 of 49 qudits" in page.text
    assert re.fullmatch(r"s\d+=1", next(row for row in page.rows if row[0] == "on q0")[1])


def test_phases_of_generators_are_shown():
    rows = Page(qc.load_code(["-Z Z I", "I Z Z"], dimension=2)._repr_html_()).rows
    assert ["s0", "−", "Z", "Z", "·"] in rows


@pytest.mark.parametrize("part", ["encode", "correct", "memory", "logical-x", "logical-measure"])
def test_every_part_has_a_page_under_plain_noise(part):
    page = page_of(qc.load_code("trit-flip").part(part), noise="gates:0.001")
    assert "no pulses were simulated" in page.text
    assert "Syndromes" in page.headings
    assert "Pulse timeline" not in page.headings


@pytest.mark.parametrize("target", ["ion-chain", "ion-light-shift"])
def test_a_circuit_on_ions_with_no_code_and_no_budget(target):
    circuit = qc.CircuitBuilder([2, 2]).add(qc.gates.csum(2), 0, 1).build()
    page = page_of(circuit, target, budget=False)
    assert "made no budget" in page.text
    assert "Inside the gates" in page.headings
    assert "Syndromes" not in page.headings
    assert "kHz" not in page.text


def test_an_empty_program_has_a_page():
    page = page_of(qc.CircuitBuilder([3]).build(), "transmon-line")
    assert "no error to share out" in page.text
    assert page.tags.count("svg") == 2


@pytest.mark.filterwarnings("error")
def test_users_text_stays_text():
    name = "</title><script>\"'&amp; {{ 7 }} $x^$\nשלום 量子"
    builder = qc.CircuitBuilder([2, 2], names=["<i>$^$", "量子\0\udcff"])
    builder.add(qc.gates.fourier(2), 0).measure(0, "<b>&lt;")
    target = qc.load_target("transmon-line", changes={"name": name, "description": name})
    report = qc.verify(qc.compile(builder.build(name), target), shots=2000)
    markup = report_page(report.program, report.data).encode().decode()
    for page in map(Page, (markup, report._repr_html_(), report.program._repr_html_())):
        assert not {"script", "i", "b"} & set(page.tags)
        assert page.pieces.count(name.replace("\n", r"\n")) == 2
        assert {"<i>$^$", "M <b>&lt;", r"量子\x00\udcff"} <= set(page.pieces)


def test_fragments_style_only_themselves(report):
    for shown in (report, report.program, qc.load_code("bit-flip")):
        fragment = shown._repr_html_()
        (style,) = re.findall(r"<style.*?>(.*?)</style>", fragment, re.DOTALL)
        selectors = ",".join(re.findall(r"([^{}]+)\{", re.sub(r"@media[^{]*\{", "", style)))
        assert all(own.split()[0] == ".qudit-compiler" for own in selectors.split(","))
        assert Page(fragment).tags[0] == "div"
        assert not {"html", "body", "meta"} & set(Page(fragment).tags)


def test_measured_errors_and_kept_shots_are_shown():
    target = qc.load_target("transmon-line", changes={"every_coupler.entangler_error": 0.0123})
    program = qc.compile(qc.load_code("bit-flip").memory(basis="z"), target)
    report = qc.verify(program, postselect=True, shots=2000, budget=False, steady=False)
    markup = report_page(program, report.data)
    assert markup.count("<td>1.2e-02</td>") == sum(g["op"] != "r" for g in report.data["gates"])
    assert f"{100 * report.data['fidelity']['kept']:.3g}% kept" in markup
