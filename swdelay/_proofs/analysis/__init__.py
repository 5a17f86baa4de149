"""The searches for a proof that a given loop is stable."""
