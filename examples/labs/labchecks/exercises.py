"""Remember which exercises are done, so that a later cell can say which one it needs."""

import inspect
from functools import cache, wraps
from types import SimpleNamespace

from . import require


@cache  # running the first cell again forgets nothing
def track(lab):
    """A lab's checks, and a function that stops a cell whose exercises are open.

    The module's public functions are the checks of exercises 1, 2, ..., in order.
    """
    done = set()

    def recording(number, check):
        @wraps(check)
        def run(*answers, **named):
            check(*answers, **named)
            done.add(number)

        return run

    def needs(*exercises):
        for number in exercises:
            require(
                number in done,
                f"This cell needs exercise {number}, which is still open. Answer it and "
                "run its check. Then run the cells from there on.",
            )

    own = [
        function
        for name, function in vars(lab).items()
        if inspect.getmodule(function) is lab and not name.startswith("_")
    ]
    checks = {check.__name__: recording(k, check) for k, check in enumerate(own, 1)}
    return SimpleNamespace(**checks), needs
