"""The rates of the cortical microcircuit of Potjans and Diesmann (2014)."""

import json
from pathlib import Path

import numpy as np

import lifmoments as lm

model = json.loads(Path(__file__).with_suffix(".json").read_text())
keys = ("tau_m", "v_threshold", "v_reset", "t_refractory", "tau_synapse")
neuron = lm.LIF.from_membrane(**{key: model[key] for key in keys})
arrivals = np.array(model["external_in_degrees"]) * model["external_rate"]  # 1/ms
network = lm.Network(
    model["weights"],
    mu_ext=arrivals * model["external_weight"],
    cov_ext=arrivals * model["external_weight"] ** 2,
    neuron=neuron,
    in_degrees=model["in_degrees"],
    sizes=model["sizes"],
    delays=model["delays"],
    delay_std=model["delay_std"],
)
point = network.solve()
for name, rate in zip(model["populations"], point.mean, strict=True):
    print(f"{name:>4} {1000 * rate:6.3f} Hz")
