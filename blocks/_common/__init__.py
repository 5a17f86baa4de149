"""What blocks and the code around them share: wires, parameters, histories and ticks."""
