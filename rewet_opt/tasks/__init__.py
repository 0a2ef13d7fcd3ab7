"""What users ask for. Each task is a package with its `spec`, its `result` and its `run`."""
