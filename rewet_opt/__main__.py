"""`python -m rewet_opt` is the `rewet-opt` command."""

import sys

from rewet_opt.cli import main

if __name__ == "__main__":
    sys.exit(main())
