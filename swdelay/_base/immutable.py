"""Immutable objects that copy and pickle as the arguments that made them."""

from functools import partial
from typing import Any, NoReturn

import numpy as np


class Frozen:
    """Base of systems, laws and controllers."""

    def _arguments(self) -> dict[str, Any]:
        """The constructor's keywords for an equal object."""
        raise NotImplementedError

    def _set(self, **attributes: Any) -> None:
        for value in attributes.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        self.__dict__.update(attributes)

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        mend = "use .replace()" if hasattr(self, "replace") else "make a new one"
        raise AttributeError(f"{type(self).__name__} is immutable: {mend} to change {name}")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **self._arguments()), ()

    def __repr__(self) -> str:
        listed = ", ".join(f"{k}={_brief(v)}" for k, v in self._arguments().items())
        return f"{type(self).__name__}({listed})"


def _brief(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return str(value.tolist()) if value.size <= 16 else f"<array {value.shape}>"
    if isinstance(value, tuple):
        return "(" + ", ".join(map(_brief, value)) + ")"
    return repr(value)
