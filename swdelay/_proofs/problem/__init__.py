"""The loop to prove: its equilibrium, its units, its regions and their borders."""
