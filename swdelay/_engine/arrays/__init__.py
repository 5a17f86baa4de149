"""What compiled code works on: regions, tables of steps, a tape, and a flow of those."""
