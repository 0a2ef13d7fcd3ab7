"""The physics. Only these modules know what the states and parameters mean."""
