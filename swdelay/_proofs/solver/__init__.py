"""Whether a quadratic form is positive on a set. Nothing here knows of loops."""
