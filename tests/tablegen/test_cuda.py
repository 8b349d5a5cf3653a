"""The headers compile with nvcc, into kernels that call them. No GPU runs these kernels."""

import subprocess

import numpy as np
import pytest

from lifmoments import tablegen

SOURCE = """#include "wide.h"
#include "narrow.h"
#include "lifmoments.h"
__global__ void own(const double *x, double *y, const float *u, float *v) {
    wide_eval(x + 2 * threadIdx.x, y + threadIdx.x);
    narrow_eval(u + 2 * threadIdx.x, v + threadIdx.x);
}
__global__ void ours(const double *x, double *y) {
    lm_activation(x[0], x[1], 0, y);
    y[3] = lm_g(x[0]);
}
double on_the_host(const double *x) {
    double y;
    wide_eval(x, &y);
    return y + lm_G(x[0]);
}
"""


@pytest.mark.slow
def test_kernels_can_call_the_headers(tmp_path, in_process):
    options = {"rtol": 1e-5, "vectorized": True, "executor": in_process}
    table = tablegen.tabulate(np.hypot, [(0.1, 2), (0, 2)], **options)
    tablegen.export_c(table, tmp_path / "wide.h", name="wide")
    tablegen.export_c(table, tmp_path / "narrow.h", name="narrow", float32=True)
    tablegen.export_c("float32", tmp_path / "lifmoments.h")
    (tmp_path / "kernels.cu").write_text(SOURCE)
    command = ["nvcc", "--compile", "--Werror", "all-warnings", "kernels.cu"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
