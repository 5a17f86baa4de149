"""A block's parameters: attributes that are checked when set, and act from the next run."""

from collections.abc import Callable
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import bdsim

from swdelay._base import checks as check

from .._adapter import Block, clock_of, diagram_of, input_names, output_names, run_under_way
from .._adapter.compiling import refresh

Value = TypeVar("Value")
OUR_BLOCKS: list[type] = []  # filled in as their files are imported


class Parameter(Generic[Value]):
    """Makes an attribute of a method that checks a new value and returns what to keep."""

    def __init__(self, clean: Callable[[Any, Any], Value]) -> None:
        self._clean, self._name, self.__doc__ = clean, clean.__name__, clean.__doc__

    def __get__(self, block: Any, owner: Any = None) -> Value:
        if block is None:
            return self  # type: ignore[return-value]
        try:
            return vars(block)[self._name]
        except KeyError:
            raise AttributeError(self._name) from None

    def __set__(self, block: Any, value: Any) -> None:
        if _under_way(block):
            raise RuntimeError(
                f"{self._name} of {block.name} cannot be set during a run; set it before "
                "the next one, or let a mode make the change"
            )
        vars(block)[self._name] = self._clean(block, value)
        block._changed = True


class Parametrised:
    """Mixin that offers a block's parameters to bdsim's `set_param` and `setparam=`."""

    _changed: bool  # since the diagram was compiled

    _instead: ClassVar[dict[str, str]] = {}  # what to give for a keyword that it cannot use
    _refuses = False  # to be given one; programs may rely on a block that only warns

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if cls.__module__ == f"swdelay.blocks.{cls.__name__.lower()}":
            OUR_BLOCKS.append(cls)

    def __init__(self: Any, *args: Any, **blockargs: Any) -> None:
        kind = type(self)
        unused = {
            key: self._instead.get(key, "")
            for key in ("x0", "clock", "nstates", "feedthrough")
            if not isinstance(getattr(kind, key, None), Parameter)
        }
        drop_unused(kind.__name__.upper(), blockargs, unused, refuse=self._refuses)
        super().__init__(*args, **blockargs)
        for name in list(vars(self)):
            if isinstance(getattr(type(self), name, None), Parameter):
                self.add_param(name, coerce=False)

    def __getattr__(self, name: str) -> Any:
        """A port by its name. bdsim keeps only its number, so we note its side."""
        block: Any = self
        inputs, outputs = input_names(block), output_names(block)
        if name not in (*inputs, *outputs):
            message = f"{type(self).__name__!r} object has no attribute {name!r}"
            if outputs:
                message += f"; its inputs are {inputs} and its outputs {outputs}"
            raise AttributeError(message)
        plug = super().__getattr__(name)  # type: ignore[misc]
        plug.named = name, name in outputs
        return plug

    def compile(self) -> None:
        super().compile()  # type: ignore[misc]
        self._changed = False

    def configure(self: Any) -> None:
        """bdsim's hook before a run or a linearisation."""
        if self.blockclass == "sampled":
            self.T = clock_of(self).T  # bdsim's copy of a period that may have been set
        if self._changed:
            refresh(self.bd)

    def _keep(self, name: str, value: Any, same: Callable[[Any], Any] = lambda v: v) -> Any:
        """Refuse a new value of a parameter that decides the block's ports or its ticks."""
        if name in vars(self) and same(value) != same(vars(self)[name]):
            what = "sizes of the ports" if name == "system" else "wiring"
            raise ValueError(
                f"this {name} would change the {what} of {self.name}; "
                f"make a new block with bd.{type(self).__name__.upper()}(...) and wire that"
            )
        return value


def drop_unused(
    name: str, given: dict[str, Any], mends: dict[str, str], *, refuse: bool = False
) -> None:
    """Take out keywords that bdsim's base class would accept, and then do nothing with."""
    for key, mend in mends.items():
        if given.pop(key, None) is not None:
            usual = "put a ZOH before it" if key == "clock" else "leave it out"
            message = f"{name} has no use for {key}=; {mend or usual}"
            if refuse:
                raise TypeError(message)
            check.warn(message)


def _under_way(block: Block) -> bool:
    """Whether the block's diagram is running, and past the point of `setparam=`."""
    diagram = diagram_of(block)
    run = run_under_way(getattr(diagram, "runtime", None))
    return run is not None and run[0] is diagram and run[1].t is not None


def port_sizes(system: Any) -> tuple[int, int]:
    """The sizes that a block's new system must share with its old one."""
    return system.nstates, system.ninputs


def check_clock(clock: Any, also: str = "") -> float:
    """The period of a bdsim clock."""
    check.instance(clock, bdsim.Clock, "clock", "make one with bd.clock(dt)" + also)
    return check.number(clock.T, "the period of clock", positive=True)


def check_even_clock(clock: Any) -> Any:
    """A clock whose first period is as long as the others."""
    check_clock(clock)
    if clock.offset != 0:
        raise ValueError(
            f"clock must have no offset, so that every command is held equally long, "
            f"got offset={clock.offset:g}"
        )
    return clock


class OwnClock(NamedTuple):
    """Stands in for a bdsim clock, in a block that keeps its own time or needs none."""

    T: float
    offset: float = 0.0
    name: str = "none"

    def time(self, k: int) -> float:
        return k * self.T

    def add_block(self, block: Any) -> None:
        """It has no log."""


def check_option(value: Any, options: tuple[Any, ...], name: str) -> Any:
    """One of the options. None, which bdsim's editor saves, means the first."""
    if value is None:
        return options[0]
    check.choice(value, options, name)
    return options[options.index(value)]
