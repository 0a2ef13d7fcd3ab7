"""One module for each kind of result, found by that name. It defines `view(result) -> View`."""
