"""What the manual, the problem files and the examples tell a user to run, runs."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import rewet_opt as ro

ROOT = Path(__file__).resolve().parents[1]


def console_commands(page):
    """Each with the first line of its output, where the page shows that."""
    blocks = re.findall(r"^ *```console\n(.*?)^ *```", page.read_text(encoding="utf-8"), re.M | re.S)
    return re.findall(r"^ *\$ rewet-opt (.*)\n(?=([A-Za-z].*)|)", "".join(blocks).replace("\\\n", " "), re.M)


def words_and_numbers(text):
    parts = re.split(r"(\d+(?:\.\d+)?(?:e-?\d+)?)", " ".join(text.split()))
    return parts[::2], [float(each) for each in parts[1::2]]


def named(path):
    return path.name


PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if console_commands(page)], ids=named)
def test_the_commands_on_a_page_run(page, cli, workspace):
    for command, shown in console_commands(page):
        arguments = shlex.split(command, comments=True)
        expected = re.search(r"# exits with (\d+)", command)
        done = cli(*arguments)
        assert done.status == (int(expected[1]) if expected else 0), f"rewet-opt {command}\n{done.err}"
        if shown:
            (words, numbers), (said, computed) = (
                words_and_numbers(shown),
                words_and_numbers(done.out + done.err),
            )
            assert "#".join(said).startswith("#".join(words)), done.out
            assert numbers == pytest.approx(computed[: len(numbers)], rel=0.03)
        if done.status == 0 and "--out" in arguments:
            folder = Path(arguments[arguments.index("--out") + 1])
            assert (folder / "report.html").is_file()
            assert arguments[0] == "demo" or ro.load_result(folder).kind == arguments[0]


@pytest.mark.parametrize("problem", sorted((ROOT / "problems").glob("*.toml")), ids=named)
def test_a_problem_opens_and_its_header_says_how_to_run_it(problem):
    """.ci/check_wheel.py runs those commands, with the installed package."""
    commands = re.findall(r"^#\s+rewet-opt (.*)", problem.read_text(encoding="utf-8"), re.M)
    assert any(f"problems/{problem.name}" in command for command in commands), "its header names no command"
    ro.load_problem(problem)


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=named)
def test_an_example_runs(script, workspace):
    environment = {**os.environ, "MPLBACKEND": "agg", "PYTHONUTF8": "1"}
    done = subprocess.run([sys.executable, script], env=environment, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.S)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=named)
def test_the_links_on_a_page_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)", prose(page)):
        target = page.parent / name if name else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


@pytest.mark.slow
def test_the_page_on_own_physics_leads_to_a_rank(workspace, no_plugins, capsys, monkeypatch):
    from rewet_opt.tasks.compare import run

    everything = run.entries  # only single mechanisms are fitted here, to keep this quick
    monkeypatch.setattr(
        run, "entries", lambda problem: [e for e in everything(problem) if not e.variant.mechanisms[1:]]
    )
    page = (ROOT / "docs/own-physics.md").read_text(encoding="utf-8")
    code = re.search(r"```python\n(.*?)```", page, re.S)[1]
    assert len(code.splitlines()) < 30
    exec(code, {"__name__": "__main__"})
    assert re.search(r"\n +skin +(worse|tie)", capsys.readouterr().out)
