"""bdsim blocks."""
