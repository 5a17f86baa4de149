"""Checks for the labs' exercises, one module for each lab.

A check tries an answer on an experiment or against a property, and says what is off.
These files travel with the notebooks and use only swdelay's public names.
"""

import numpy as np


class NotYet(AssertionError):
    """An answer is missing or off."""

    def _render_traceback_(self):
        # Jupyter shows this instead of a traceback through the check's code.
        return [f"Not yet. {self}"]


def require(condition, hint):
    if not condition:
        raise NotYet(hint)


def right(lesson):
    print(f"Right. {lesson}")


def filled(answer, name):
    """The answer, unless it is still the blank."""
    require(answer is not ... and answer is not None, f"Fill in {name}: it is still blank.")
    return answer


def numbers(answer, name, shape=()):
    """The answer as an array of finite floats with the given shape."""
    expected = f"an array of shape {shape}" if shape else "one number"
    filled(answer, name)
    try:
        values = np.squeeze(np.array(answer, dtype=float))
    except (TypeError, ValueError):
        raise NotYet(f"{name} should be {expected}, not {answer!r}.") from None
    require(values.shape == shape, f"{name} should be {expected}, not {answer!r}.")
    require(np.isfinite(values).all(), f"{name} should be finite, not {answer!r}.")
    return values if shape else float(values)


def predictions(answers, cases, options, experiment, hint):
    """Compare a dict of predictions with what `experiment(case)` gives."""
    require(
        isinstance(answers, dict) and set(answers) == set(cases),
        f"Keep one prediction for each of {list(cases)}.",
    )
    for case, answer in answers.items():
        filled(answer, f"your prediction for {case!r}")
        require(answer in options, f"For {case!r}, choose among {list(options)}.")
    misses = sum(answer != experiment(case) for case, answer in answers.items())
    require(
        misses == 0, f"The experiment contradicts {misses} of your {len(cases)}. {hint}"
    )


def settles(response):
    """Whether the state is smaller in the last quarter of a run than in the second."""
    sizes = np.linalg.norm(np.atleast_2d(response.states), axis=0)
    _, second, _, last = (part.max() for part in np.array_split(sizes, 4))
    return bool(response.success and (last < second or last == 0))
