"""The ``swdelay`` command: the demo and the labs."""
