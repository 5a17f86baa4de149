"""The one description of a loop, and what runs it.

A loop is a flow, a vector of held signals, and tasks: lists of small operations on that
vector, each with a clock or an alarm. The operations are data, so a new loop compiles
nothing. `plan` and `ops` describe a loop, `driver` owns a running one, and the other
files are its compiled side, which starts at `run`.
"""
