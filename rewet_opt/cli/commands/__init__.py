"""One module for each command, found by its name. It defines `command`, whose docstring is the help.

A module imports its task inside `command`, so that `--help` answers at once.
"""
