"""Register a function of ours with numba, so that compiled code can call it."""

from collections.abc import Callable
from typing import Any

from numba.core import types
from numba.core.types.functions import Function
from numba.core.types.misc import VarArg, unliteral
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin


def register(function: Any, returns: Callable[[tuple], Any], lower: Callable) -> None:
    """Give a function's type and its code, for any types of arguments."""

    class Call(AbstractTemplate):
        key = function

        def generic(self, arguments: Any, keywords: Any) -> Any:
            arguments = tuple(map(unliteral, arguments))  # or each number compiles anew
            return returns(arguments)(*arguments)

    infer_global(function, Function(Call))
    lower_builtin(function, VarArg(types.Any))(lower)
