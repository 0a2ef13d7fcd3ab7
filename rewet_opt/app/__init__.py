"""The local web page that `rewet-opt app` serves. It edits problem files, runs tasks and shows results."""
