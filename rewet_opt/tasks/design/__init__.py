"""Design a mixture."""
