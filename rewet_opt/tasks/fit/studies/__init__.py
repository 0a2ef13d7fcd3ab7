"""What takes many refits: other starts, profiles and the bootstrap."""
