"""The paper's loop, wired from five blocks, and the same loop as one call."""

import matplotlib.pyplot as plt

import swdelay as sd
from swdelay.blocks import BDSim, diagram_response, draw

system, gains = sd.reference_example()
x0, dt = [2, -1], 0.001

bd = BDSim().blockdiagram()
clock = bd.clock(dt)
plant = bd.SWITCHEDPLANT(system, x0=x0, external_mode=True, name="plant")
selector = bd.MODESELECTOR(system.law, name="selector")
predictor = bd.PREDICTOR(clock, system, name="predictor")
scheduler = bd.GAINSCHEDULER(gains, name="command")
line = bd.DELAYLINE(clock, system.delay, name="line")

bd.connect(plant.x, selector, predictor.x)
bd.connect(selector, plant.mode, predictor.mode)
bd.connect(predictor.x_ahead, scheduler.x)
bd.connect(predictor.mode_ahead, scheduler.mode)
bd.connect(scheduler, line, predictor.u)
bd.connect(line, plant.u)
wired = diagram_response(bd, 10, watch=[plant.x, scheduler, selector])

called = sd.closed_loop_response(system, sd.PredictorFeedback(system, gains, dt), 10, x0)
print("blocks:  ", wired.states[:, -1])
print("function:", called.states[:, -1])

if __name__ == "__main__":
    draw(bd)
    wired.plot()
    called.plot_phase()
    plt.show()
