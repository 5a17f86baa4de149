"""The compiled side of a tape: flows that are nonlinear, or too large for matrices.

`recurrences` has the Taylor coefficients, `values` the signals at the present state,
`known` those that are polynomials, `holding` the relays and slides, `expansion` a step's
series and its length, and `crossing` the guards along that step.
"""
