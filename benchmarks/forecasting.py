"""The time of one forecast, by the number of hidden states."""

from functools import partial

from benchmarks.timing import timed
from solver import Model, forecast

for states in (5, 10, 24):
    wear = {"type": "weibull", "scale": 30, "shape": 2.4}
    run = {"name": "run", "wear": wear, "duration": {"type": "fixed", "value": 1}}
    names = [str(state) for state in range(states)]
    machine = {"states": names, "discount_rate": 0.01, "ageing": True, "observation": "none"}
    model = Model(machine | {"actions": [run]})
    seconds, _ = timed(partial(forecast, model, model.initial_belief), 5)
    print(f"{len(model.hidden)} hidden states: {1000 * seconds:.1f} ms")
