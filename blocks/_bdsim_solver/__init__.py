"""What the blocks need only when bdsim's own solver runs a diagram."""
