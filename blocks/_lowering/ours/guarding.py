"""What several rules need: a first value, and a stop when a signal goes wrong."""

from swdelay._base import Array
from swdelay._engine import Op, Slots, ops

from ..net import Net
from ..nodes import Stage


def copy_at_time_zero(net: Net, outs: Slots, ins: Slots) -> list[Op]:
    """For `on_settle`, so that a first value follows all that happens at time 0."""
    chosen = net.plan.signal(len(outs))
    later = ops.if_different(ops.TIME, ops.ZERO, [ops.copy(chosen, outs)])
    return [ops.copy(chosen, ins), later, ops.copy(outs, chosen)]


def refuse_cells(net: Net, choice: Slots, allowed: int, troubles: dict[int, str]) -> None:
    """End the run with an error as soon as a choice is not the allowed one."""

    def refuse(signals: Array) -> None:
        trouble = troubles[int(signals[choice[0]])]
        raise ValueError(f"At t = {net.driver.time:.7g} {trouble}")

    wrong = ops.if_different(choice, net.constant(allowed), [ops.call(refuse)])
    net.act(Stage.ALARM, net.plan.always, [wrong], choice)
