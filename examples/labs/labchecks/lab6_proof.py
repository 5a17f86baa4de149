"""The check of the function that lab 6's last exercise asks for."""

import numpy as np

from . import NotYet, filled, require, right


def check_fast_enough(function):
    def verdict(dt):
        try:
            return function(dt)
        except TypeError as error:
            if "NoneType" not in str(error):
                raise
            raise NotYet(
                f"At {dt} s your function fails on a None. With no proof, decay_rate is "
                "None, so ask whether the proof holds first."
            ) from None

    fast = filled(verdict(1), "the result of fast_enough")
    require(isinstance(fast, bool | np.bool_), "fast_enough should give True or False.")
    require(fast, "At 1 s a rate above 0.08 1/s is proved, but your function says no.")
    require(not verdict(9), "At 9 s there is a proof, but not of that rate. You say yes.")
    require(not verdict(15), "At 15 s the loop is unstable, but your function says yes.")
    right("Your function tells a fast proof from a slow one, and from none.")
