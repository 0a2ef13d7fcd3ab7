"""The commands. Each is a function, whose arguments are its options and whose docstring is its help.

A command imports its task only when it runs, so that `--help` answers at once. The names in `rewet_opt`
do that by themselves.
"""
