"""report.html in a real browser."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

from rewet_opt.notices import Notice

BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome", "chrome"))), None
)
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
]
MARKUP = """</td><script>document.title='ran'</script><img src=x> "' $\\frac{$ {{ 7 * 7 }} 試料"""

# The page goes into a frame, because a headless window cannot be as narrow as a phone.
HARNESS = """<!DOCTYPE html><meta charset="utf-8">
<iframe style="width:{width}px;border:0" srcdoc="{page}"></iframe>
<script>onload = () => {{
  const page = frames[0].document, all = selector => [...page.querySelectorAll(selector)];
  const found = {{
    title: page.title, text: page.body.innerText, scripts: page.scripts.length,
    order: all(".headline, h2").map(each => each.className || each.textContent),
    images: all("img").map(each => each.naturalWidth > 0),
    links: all("[src], [href]").map(each => (each.src || each.href).slice(0, 5)),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    ...(() => {{ {probe} }})(),
  }};
  document.body.textContent = JSON.stringify(found);
}}</script>"""
MOVE_SLIDER = """
  const input = page.querySelector("input[type=range]");
  const curves = () => all("polyline").map(each => each.getAttribute("points"));
  const state = () => [page.querySelector("output").textContent, ...curves()];
  const panels = all(".panels figcaption").map(each => each.textContent), end = state();
  const move = to => { input.value = to; input.dispatchEvent(new Event("input")); return state(); };
  return {end, start: move(0), back: move(input.max), panels};
"""

pytestmark = pytest.mark.skipif(BROWSER is None, reason="no Chromium or Chrome on PATH")


def browse(file, *options):
    command = [BROWSER, *FLAGS, f"--user-data-dir={file.parent / 'profile'}", *options, file.as_uri()]
    return subprocess.run(command, capture_output=True, encoding="utf-8", check=True, timeout=120).stdout


def inspect(folder, width, probe=""):
    page = html.escape((folder / "report.html").read_text(encoding="utf-8"))
    (folder / "harness.html").write_text(
        HARNESS.format(page=page, width=width, probe=probe), encoding="utf-8"
    )
    dom = browse(folder / "harness.html", "--dump-dom")
    return json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom, re.S)[1]))


@pytest.fixture(scope="module")
def simulation_folder(simulated, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    simulated.replace(warnings=[Notice(code="example", message="Take care.")]).save(folder)
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("width", [1280, 360])
def test_a_simulations_page_stands_alone_and_its_slider_moves(simulation_folder, width):
    found = inspect(simulation_folder, width, MOVE_SLIDER)
    assert found["order"][:4] == ["headline", "Assumptions", "Warnings", "Plots"]
    assert found["order"][-1] == "Solver and versions"
    assert found["images"] == [True] * 3 and set(found["links"]) == {"data:"}
    assert found["overflow"] == 0
    assert re.search(r"length\s+100\s+mm", found["text"]) and "casadi" in found["text"]
    assert [label.split(" [")[0] for label in found["panels"]] == ["water content", "C-S-H gel", "porosity"]
    assert (found["start"][0], found["end"][0]) == ("1 h", "28 d")
    assert all(early != late for early, late in zip(found["start"], found["end"], strict=True))
    assert found["back"] == found["end"]


@pytest.mark.slow
def test_the_page_prints_on_a_few_sheets(simulation_folder):
    browse(simulation_folder / "report.html", f"--print-to-pdf={simulation_folder / 'printed.pdf'}")
    assert 2 <= len(re.findall(rb"/Type\s*/Page\b", (simulation_folder / "printed.pdf").read_bytes())) <= 4


@pytest.mark.slow
def test_short_cells_keep_to_one_line_on_a_phone(fitted, tmp_path):
    fitted.save(tmp_path)
    probe = 'return {heights: all(".settings tbody tr").map(each => each.offsetHeight)};'
    heights = inspect(tmp_path, 360, probe)["heights"]
    assert max(heights) < 1.5 * min(heights)


@pytest.mark.slow
def test_users_text_stays_text(fitted, tmp_path):
    (given,), (outcome,) = fitted.inputs.experiments, fitted.experiments
    given = given.replace(name=MARKUP, data=given.data.replace(source=MARKUP))
    marked = fitted.replace(
        inputs=fitted.inputs.replace(experiments=[given] * 2),
        experiments=[outcome.replace(name=MARKUP)] * 2,
        warnings=[Notice(code="note", message=MARKUP)],
    )
    marked.save(tmp_path)
    found = inspect(tmp_path, 360)
    assert (found["title"], found["scripts"], found["overflow"]) == ("Fit · rewet-opt", 1, 0)
    assert set(found["links"]) == {"data:"}
    assert found["text"].count(MARKUP) >= 5
    assert "<script>" not in marked._repr_html_()
