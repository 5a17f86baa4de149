"""The paper's loop, wired from the five blocks."""

import matplotlib.pyplot as plt

import swdelay as sd
from swdelay.blocks import BDSim

system, gains = sd.reference_example()
x0 = [2, -1]

sim = BDSim(toolboxes=False)
bd = sim.blockdiagram()
clock = bd.clock(0.01)

plant = bd.SWITCHEDPLANT(system, x0=x0, external_mode=True)
selector = bd.MODESELECTOR(system.law)
predictor = bd.PREDICTOR(clock, system, x0=x0)
scheduler = bd.GAINSCHEDULER(gains)
line = bd.DELAYLINE(clock, system.delay)

bd.connect(plant.x, selector, predictor.x)
bd.connect(selector, plant.mode, predictor.mode)
bd.connect(predictor.x_ahead, scheduler.x)
bd.connect(predictor.mode_ahead, scheduler.mode)
bd.connect(scheduler, line, predictor.u)
bd.connect(line, plant.u)
bd.compile()
out = sim.run(bd, T=10)

# One function call gives the same loop, far faster, with its figures.
controller = sd.PredictorFeedback(system, gains, dt=clock.T)
response = sd.closed_loop_response(system, controller, 10, x0)
print("blocks:  ", out.x[-1])
print("function:", response.states[:, -1])

if __name__ == "__main__":
    response.plot()
    response.plot_phase()
    plt.show()
