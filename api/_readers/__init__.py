"""Make a `Network` of a simulator's own model.

The subpackages `nest` and `brian` each fill the plain record of `record.py`, neuron by neuron and
synapse by synapse. The modules here know no simulator. They average that record over each row
(`rows`, `channels`, `outside`, `wiring`, `delays`), build the network (`assembly`), and estimate
what the averaging and the simulator's time step do to the rates (`checks`).

May import: api, fastpath, network, _theory.network.inputs, _support.
"""
