"""Install the package afresh, and run the demo and every bundled problem from an empty folder.

python .ci/check_wheel.py            the wheel, built from a source archive
python .ci/check_wheel.py --git      the last commit, from a local git URL
python .ci/check_wheel.py --oldest   with the oldest dependency versions that pyproject.toml allows
"""

import argparse
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import tomllib
import venv
import zipfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# The environment must find the package by itself, and no command should have to compile SciPy anew.
UNWANTED = ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE")
ENVIRONMENT = {name: value for name, value in os.environ.items() if name not in UNWANTED}


def run(command: Sequence[str | Path], folder: Path, expected: int = 0) -> None:
    sys.stdout.write(f"$ {shlex.join([Path(command[0]).name, *map(str, command[1:])])}\n")
    sys.stdout.flush()
    done = subprocess.run(
        command, cwd=folder, env=ENVIRONMENT, capture_output=True, text=True, errors="replace"
    )
    if done.returncode != expected:
        sys.exit(f"{done.stdout}{done.stderr}\nThat command exited with {done.returncode}, not {expected}.")


def build_wheel(scratch: Path) -> Path:
    run([sys.executable, "-m", "build", "--outdir", scratch / "dist", ROOT], scratch)
    (wheel,) = (scratch / "dist").glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        if "rewet_opt/py.typed" not in archive.namelist():
            sys.exit("The wheel lacks py.typed.")
    return wheel


def oldest_dependencies() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    return [requirement.replace(">=", "==") for requirement in project["dependencies"]]


def run_demo(program: Path, folder: Path) -> None:
    folder.mkdir()
    run([program, "demo"], folder)
    if (left := [path.name for path in folder.iterdir()]) != ["rewet-demo"]:
        sys.exit(f"The demo should leave its own folder and nothing else, but left {left}.")


def run_everything(program: Path, folder: Path) -> None:
    run([program, "examples"], folder)
    if not (problems := sorted([*folder.glob("problems/*.toml"), *folder.glob("examples/plugins/*.toml")])):
        sys.exit("The package holds no problems.")
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        demo = pool.submit(run_demo, program, folder.with_name(f"{folder.name} for the demo"))
        list(pool.map(partial(run_header, program, folder), problems))
        demo.result()


def run_header(program: Path, examples: Path, problem: Path) -> None:
    """Run the commands in a problem's header, in a copy of the `examples`, so that no two problems clash."""
    folder = shutil.copytree(examples, examples.with_name(f"{examples.name} {problem.stem}"))
    for line in re.findall(r"^#\s+rewet-opt (.*)", problem.read_text(encoding="utf-8"), re.MULTILINE):
        status, words = re.search(r"# exits with (\d+)", line), shlex.split(line, comments=True)
        run([program, *words], folder, int(status[1]) if status else 0)
        if "--out" in words and not (folder / words[words.index("--out") + 1] / "report.html").is_file():
            sys.exit(f"rewet-opt {line} wrote no report.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--git", action="store_true")
    parser.add_argument("--oldest", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        package = f"git+{ROOT.as_uri()}" if options.git else build_wheel(scratch)
        venv.create(scratch / "venv", with_pip=True, symlinks=os.name != "nt")
        programs = scratch / "venv" / ("Scripts" if os.name == "nt" else "bin")
        pins = oldest_dependencies() if options.oldest else []
        run([programs / "python", "-m", "pip", "install", "--quiet", "--no-compile", package, *pins], scratch)
        (folder := scratch / "an empty földer").mkdir()
        run_everything(programs / "rewet-opt", folder)
    sys.stdout.write("The installed package runs the demo and every bundled problem.\n")


if __name__ == "__main__":
    main()
