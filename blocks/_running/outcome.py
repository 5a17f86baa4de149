"""How a run ended, and how the user is told."""

from dataclasses import dataclass
from typing import Any, TypeVar

from bdsim.exceptions import BlockRuntimeError

from swdelay._base import checks as check
from swdelay._engine import Stopped

from .._building.diagram import Diagram
from .._common.wiring import DiagramError

Result = TypeVar("Result")


@dataclass(frozen=True)
class Outcome:
    """bdsim's log as far as the run came, what ran it, and what ended it early."""

    log: Any
    solver: str
    failure: BaseException | None = None

    def deliver(self, diagram: Diagram, result: Result) -> Result:
        """A run that merely ended early warns; an error carries what was computed."""
        failure = self.failure
        if isinstance(failure, Stopped):
            check.warn(f"{failure}. The run ends here.", RuntimeWarning)
        elif failure is not None:
            try:
                if isinstance(failure, BlockRuntimeError):
                    diagram.raise_failure(failure)
                if type(failure) is ValueError:
                    raise DiagramError(str(failure)) from failure
                raise failure
            except BaseException as error:
                error.response = result  # type: ignore[attr-defined]
                error.add_note("What was computed is in this exception's .response")
                raise
        return result
