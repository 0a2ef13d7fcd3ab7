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
    blocks = re.findall(r"^ *```console\n(.*?)^ *```", page.read_text(encoding="utf-8"), re.M | re.S)
    return re.findall(r"^ *\$ rewet-opt (.*)", "".join(blocks).replace("\\\n", " "), re.M)


def named(path):
    return path.name


PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run_in_order(cli, commands):
    for command in commands:
        arguments = shlex.split(command, comments=True)
        expected = re.search(r"# exits with (\d+)", command)
        done = cli(*arguments)
        assert done.status == (int(expected[1]) if expected else 0), f"rewet-opt {command}\n{done.err}"
        if done.status == 0 and "--out" in arguments:
            folder = Path(arguments[arguments.index("--out") + 1])
            assert (folder / "report.html").is_file()
            assert arguments[0] == "demo" or ro.load_result(folder).kind == arguments[0]


@pytest.mark.parametrize("page", [page for page in PAGES if console_commands(page)], ids=named)
def test_the_commands_on_a_page_run(page, cli, workspace):
    run_in_order(cli, console_commands(page))


@pytest.mark.parametrize("problem", sorted((ROOT / "problems").glob("*.toml")), ids=named)
def test_a_problem_runs_by_the_command_in_its_header(problem, cli, workspace):
    commands = re.findall(r"^#\s+rewet-opt (.*)", problem.read_text(encoding="utf-8"), re.M)
    assert any(f"problems/{problem.name}" in command for command in commands), "its header names no command"
    run_in_order(cli, commands)


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=named)
def test_an_example_runs(script, workspace):
    environment = {**os.environ, "MPLBACKEND": "agg", "PYTHONUTF8": "1"}
    done = subprocess.run([sys.executable, script], env=environment, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=named)
def test_the_links_on_a_page_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.S)
    targets = re.findall(r"\]\((?!\w+:|#)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_manual_shows_the_real_file_of_a_mechanism():
    source = (ROOT / "rewet_opt/models/capillary/swelling.py").read_text(encoding="utf-8")
    assert source in (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
