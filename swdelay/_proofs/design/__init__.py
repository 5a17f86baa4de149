"""The searches for gains and laws. What they find counts only once it is proved."""
