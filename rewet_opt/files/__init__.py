"""Problem files, measurement files and saved results."""
