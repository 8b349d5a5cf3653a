"""Tabulate the rate of the exponential integrate-and-fire neuron, certify it, and call it from C.

The neuron follows dV/dt = F(V) + mu + sigma xi(t), with F(V) = -L V + L D exp((V - V_T) / D).
Run this in an empty folder. It writes the table, its certificate and report, and a header there.
"""

import shutil
import subprocess
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.polynomial import legendre

from lifmoments import tablegen

LEAK, SHARPNESS = 0.05, 2.0  # L in 1/ms, and D in mV
V_T, V_SPIKE, V_RESET, T_REFRACTORY = 15.0, 25.0, 0.0, 5.0  # in mV from rest, and in ms
V_LOWEST = -120.0  # In the domain below, the membrane is never found lower.
DOMAIN = [(0.0, 3.0), (1.5, 4.0)]  # mu in mV/ms, and sigma in mV/sqrt(ms)

# The integrals run over panels of 16 Gauss-Legendre nodes. One panel starts at the reset.
EDGES = np.append(np.linspace(V_LOWEST, V_RESET, 16), np.linspace(V_RESET, V_SPIKE, 21)[1:])
NODES, WEIGHTS = legendre.leggauss(16)
# This matrix gives the integral from a panel's start to each of its nodes.
RUNNING = legendre.legval(NODES, legendre.legint(np.eye(16), lbnd=-1)).T @ np.linalg.inv(
    legendre.legvander(NODES, 15)
)


def rate(mu, sigma):
    """The firing rate in 1/ms, for arrays of inputs.

    With U' = 2 (F + mu) / sigma², the mean time from reset to spike is the integral over x from
    V_RESET to V_SPIKE, and over y below x, of 2 exp(U(y) - U(x)) / sigma².
    """
    mu, variance = mu[:, None], sigma[:, None] ** 2
    passage, below = 0.0, 0.0
    for low, high in pairwise(EDGES):
        half = (high - low) / 2
        v = low + half * (NODES + 1)
        upswing = LEAK * SHARPNESS**2 * np.exp((v - V_T) / SHARPNESS)
        growth = np.exp(2 * (mu * v - LEAK * v**2 / 2 + upswing) / variance)
        if low >= V_RESET:
            inner = below + half * growth @ RUNNING.T
            passage += half * (2 * inner / growth / variance) @ WEIGHTS
        below += half * (growth @ WEIGHTS)[:, None]
    return 1 / (T_REFRACTORY + passage)


def main():
    table = tablegen.tabulate(rate, DOMAIN, rtol=1e-5, vectorized=True, name="eif")
    tablegen.save(table, "eif.h5", overwrite=True)
    print(f"{table.nbytes:,} bytes; at mu=1 and sigma=2 the rate is {1000 * table(1, 2):.3f} Hz")

    certificate = tablegen.certify(table, reference=rate, vectorized=True, output="eif-report")
    worst = max(row["max_relative"] for row in certificate["sampled"]["results"])
    print(f"Passed: {certificate['passed']}, with a sampled relative error of {worst:.1e}")

    tablegen.export_c(table, "eif.h", float32=True, overwrite=True)
    if shutil.which("cc") is None:
        raise SystemExit("eif.h is written, but there is no C compiler to try it with")
    source = Path(__file__).with_suffix(".c")
    subprocess.run(["cc", "-O2", "-I.", source, "-o", "eif_table"], check=True)
    print(subprocess.check_output(["./eif_table"], text=True), end="")


if __name__ == "__main__":
    main()
