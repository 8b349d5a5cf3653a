"""Change the microcircuit's external inputs and three in-degrees until it fires at given rates."""

import json
from pathlib import Path

import torch

import lifmoments as lm
from lifmoments.torch import network_rates

model = json.loads(Path(__file__).with_name("microcircuit.json").read_text())
keys = ("tau_m", "v_threshold", "v_reset", "t_refractory", "tau_synapse")
neuron = lm.LIF.from_membrane(**{key: model[key] for key in keys})
weights, in_degrees, external = (
    torch.tensor(model[key], dtype=torch.float64)
    for key in ("weights", "in_degrees", "external_in_degrees")
)
TARGET = torch.tensor([1.5, 3.5, 3.0, 5.5, 5.0, 9.0, 2.0, 8.0]) / 1000  # made up
FREE = torch.tensor([0, 2, 4]), torch.tensor([1, 3, 5])  # the inhibition of 23E, 4E and 5E
# Eleven numbers can give eight rates in many ways. This weight prefers the smallest change.
THRIFT = 1e-7

# The changes, in per cent: so the optimiser's first steps are small.
of_external = torch.zeros(8, dtype=torch.float64, requires_grad=True)
of_degrees = torch.zeros(3, dtype=torch.float64, requires_grad=True)
optimiser = torch.optim.LBFGS(
    [of_external, of_degrees], max_iter=100, line_search_fn="strong_wolfe"
)


def rates() -> torch.Tensor:
    arrivals, jump = (
        external * (1 + of_external / 100) * model["external_rate"],
        model["external_weight"],
    )
    degrees = in_degrees.index_put(FREE, in_degrees[FREE] * (1 + of_degrees / 100))
    return network_rates(
        weights, arrivals * jump, arrivals * jump**2, neuron, degrees, initial=TARGET
    )


def loss() -> torch.Tensor:
    optimiser.zero_grad()
    change = of_external.square().sum() + of_degrees.square().sum()
    value = ((rates() / TARGET).sqrt() - 1).square().sum() + THRIFT * change
    value.backward()
    return value


optimiser.step(loss)
with torch.no_grad():
    fitted = rates()
    for k, name in enumerate(model["populations"]):
        print(f"{name:>4} {1000 * fitted[k]:5.2f} Hz, external input {of_external[k]:+5.1f}%")
    print("In-degrees:", *(f"{x:+.1f}%" for x in of_degrees))
