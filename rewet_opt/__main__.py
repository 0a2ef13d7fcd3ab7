"""`python -m rewet_opt` is the `rewet-opt` command."""

from rewet_opt.cli import run

if __name__ == "__main__":
    run()
