"""Initial and secondary rates of absorption."""
