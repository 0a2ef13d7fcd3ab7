"""Plan when to measure."""
