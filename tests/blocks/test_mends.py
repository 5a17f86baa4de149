"""Faults of bdsim's MUX, CLIP and FUNCTION, mended for both solvers."""

import numpy as np
import pytest
from diagrams import SIM, chain, rerun


def test_a_mux_keeps_the_sign_of_an_integer(solver):
    inner = SIM.blockdiagram()
    both = inner.MUX(2)
    chain(inner, inner.INPORT(1), inner.SIGN(), both[0])
    inner.connect(inner.CONSTANT(7.0), both[1])
    inner.connect(both, inner.OUTPORT(1))
    bd = SIM.blockdiagram()
    part, line = bd.SUBSYSTEM(inner), bd.DELAYLINE(bd.clock(0.25), 0.25)
    chain(bd, bd.STEP(on=-3), part, line, bd.INTEGRATOR(x0=[0, 0]))
    out = rerun(bd, 2, watch=[part])
    assert out.y[-1].tolist() == [-1, 7]
    np.testing.assert_allclose(out.x[-1], [-0.75, 12.25], atol=1e-6)


@pytest.mark.parametrize("later", [False, True])
def test_integer_limits_act_as_floats(solver, later):
    bd = SIM.blockdiagram()
    clip, switch = bd.CLIP(-1, 1), bd.SWITCH()
    chain(bd, bd.RAMP(T=0, off=2.0, slope=-1), clip, switch.S)
    bd.connect(bd.CONSTANT(1.0), switch.X)
    bd.connect(bd.CONSTANT(0.0), switch.Y)
    chain(bd, switch, bd.INTEGRATOR())
    if later:
        bd.compile()
        clip.min, clip.max = -1, 1
    assert rerun(bd, 4).x[-1, 0] == pytest.approx(2, abs=1e-6)


def test_limits_in_the_wrong_order():
    bd = SIM.blockdiagram()
    with pytest.raises(ValueError, match=r"must not be above its max, got 2.0 and 1.5"):
        bd.CLIP(2, 1.5)
    clip = bd.CLIP(0, 1.5, name="valve")
    chain(bd, bd.TIME(), clip)
    assert SIM.run(bd, 2, watch=[clip]).y[-1] == 1.5
    with pytest.raises(ValueError, match="min of valve"):
        SIM.run(bd, 2, setparam={"valve:min": 2})


def test_a_function_may_be_one_of_numpys():
    bd = SIM.blockdiagram()
    chain(bd, bd.TIME(), bd.FUNCTION(np.cos), bd.INTEGRATOR())
    assert SIM.run(bd, 2, solver="exact").x[-1, 0] == pytest.approx(np.sin(2), abs=1e-13)
