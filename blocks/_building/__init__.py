"""Making a diagram: the methods that add blocks, and what is checked as it compiles."""
