"""The methods in capitals that add blocks, and the slips in arguments that they catch."""

from functools import cache, partial, update_wrapper
from inspect import signature
from typing import Any, NoReturn

import control as ct
import numpy as np
from bdsim.blocks import sources
from bdsim.blocks.functions import Gain
from bdsim.exceptions import BlockCreationError

from .._adapter import stock_class, stock_library
from .._adapter.subsystems import MENDED
from .._common.parameters import check_clock, drop_unused
from .._common.waveform import WaveForm
from .mends import mend

_REPLACED = MENDED | {sources.WaveForm: WaveForm}


def add_factories(diagram: Any, ours: list[type]) -> None:
    """bdsim's own hide a constructor's error, and its library may lack our blocks."""
    for name in filter(str.isupper, dir(diagram)):  # bdsim declares them for editors
        setattr(diagram, name, partial(_undefined, name))
    for name, docstring in stock_library(diagram.runtime).items():
        factory: Any = partial(_stock, name, bd=diagram)
        factory.__doc__ = docstring
        setattr(diagram, name, factory)
    for kind in ours:
        factory = update_wrapper(partial(_make, kind, bd=diagram), kind, updated=())
        setattr(diagram, kind.__name__.upper(), factory)


def _undefined(name: str, /, *args: Any, **options: Any) -> NoReturn:
    raise NotImplementedError(
        f"block {name} is not defined in the block library; install the toolbox that has it"
    )


@cache
def _arguments(kind: Any) -> list[str]:
    return list(signature(kind.__init__).parameters)[1:]


def _make(kind: Any, /, *args: Any, **options: Any) -> Any:
    """A clock that was left out would shift the other arguments, so it is checked first."""
    name = kind.__name__.upper()
    if args and args[0] is not None and _arguments(kind)[0] == "clock":
        also = ", or None for a true transport delay" if name == "DELAYLINE" else ""
        check_clock(args[0], f", and give {name} that first{also}")
    return kind(*args, **options)


def _stock(name: str, /, *args: Any, **options: Any) -> Any:
    kind = stock_class(options["bd"].runtime, name)
    try:
        if not kind.__module__.startswith("bdsim."):  # a toolbox's, or the user's own
            return kind(*args, **options)
        names = _arguments(kind)
        if name.startswith("LTI_"):
            args = tuple(map(_lti_argument, names, args)) + args[len(names) :]
            options = {key: _lti_argument(key, value) for key, value in options.items()}
        if name == "FUNCTION" and args and isinstance(args[0], np.ufunc):
            return _function_of_numpys(kind, *args, **options)
        block = _make(_REPLACED.get(kind, kind), *args, **options)
    except Exception as error:
        raise BlockCreationError(f"failed to create block {name}: {error}") from error
    try:
        mend([block])
    except (TypeError, ValueError):
        options["bd"].blocklist.remove(block)
        raise
    used = [*names, "x0"] if block.hasstate else names
    drop_unused(name, options, {key: "" for key in ("x0", "clock") if key not in used})
    if kind is Gain:
        block._side_unsaid = len(args) < 2 and "premul" not in options
    return block


def _function_of_numpys(kind: Any, ufunc: np.ufunc, /, *args: Any, **options: Any) -> Any:
    """bdsim would count the keywords of np.sin as inputs, so it is shown a stand-in."""
    block = kind((lambda u: 0) if ufunc.nin == 1 else (lambda u, v: 0), *args, **options)
    block.func = ufunc
    return block


def _lti_argument(name: str, value: Any) -> Any:
    if isinstance(value, ct.LTI):
        parts = "G.num[0][0], G.den[0][0]" if name == "num" else "*ct.ssdata(G)"
        raise TypeError(
            f"{name} must be numbers; for a system G, pass {parts}, or use DELAYSYSTEM(G)"
        )
    return np.asarray(value) if name in ("A", "B", "C") else value
