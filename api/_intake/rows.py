"""The axes of a network's arguments, which count its rows. Matrices may be dense or sparse."""

import sys
from typing import Any, NamedTuple

import numpy as np

from lifmoments._intake.arrays import finite_array
from lifmoments._intake.axes import Axes, Extent
from lifmoments._intake.labels import Labels, labels_of, matrix_labels
from lifmoments._support.types import Floats
from lifmoments._support.warnings import InputWarning, warn
from lifmoments._theory.numerics.matrices import Matrix, dense, entries, is_covariance

# A covariance matrix may miss symmetry and definiteness by this much, as float32 data do.
_SLACK = 1e-6
# A sparse covariance of more neurons is checked pair by pair, and not for definiteness.
_FACTORISED = 2000


def is_sparse(value: object) -> bool:
    test = getattr(sys.modules.get("scipy.sparse"), "issparse", None)
    return bool(test and test(value))


def _compressed(name: str, matrix: Matrix) -> Matrix:
    """A copy in the CSR format, in which a pair that is listed twice has the sum.

    It is in float64 before anything is summed, as a narrow integer would wrap.
    """
    from scipy import sparse

    if matrix.format == "csr":  # the largest networks come so, and need no detour
        parts = finite_array(name, matrix.data), matrix.indices, matrix.indptr
        result = sparse.csr_array(parts, shape=matrix.shape, copy=True)
        result.sum_duplicates()
        return result
    listed = matrix.tocoo()
    values = finite_array(name, listed.data)
    return sparse.csr_array((values, (listed.row, listed.col)), shape=matrix.shape)


def _in_own_format(name: str, matrix: Matrix) -> Matrix:
    return _compressed(name, matrix) if is_sparse(matrix) else np.ascontiguousarray(matrix)


def _by_row(name: str, array: Floats, rows: int | None, or_else: str = "") -> Floats:
    if array.shape not in ((), (1,), (rows,)):
        raise ValueError(
            f"{name} must be a scalar or have shape ({rows},){or_else} for {rows} neurons, "
            f"got shape {array.shape}"
        )
    return np.full(rows or 0, array)


class _NetworkAxes(Axes):
    """A sparse value is made dense, unless a subclass keeps it."""

    def array(self, name: str, value: Any, finite: bool) -> Any:
        return finite_array(name, dense(value) if is_sparse(value) else value)

    def check_not_negative(self, name: str, array: Matrix) -> None:
        numbers = entries(array)
        if numbers.min(initial=0) < 0:
            where = f" for neuron {numbers.argmin()}" if array.ndim == 1 else ""
            raise ValueError(f"{name} must not be negative, got {numbers.min()}{where}")


class _Rows(_NetworkAxes):
    """A scalar, or a value for each row."""

    def labels(self, name: str, value: Any) -> dict[str, Labels]:
        return {name: labels_of(value)}

    def shaped(self, name: str, array: Floats, extent: Extent) -> Floats:
        return _by_row(name, array, extent.rows)


class _Readout(_NetworkAxes):
    """Weights for the rows, of the shape (rows,) or (k, rows)."""

    def labels(self, name: str, value: Any) -> dict[str, Labels]:
        return {name: {axis: index for axis, index in labels_of(value).items() if axis == -1}}

    def shaped(self, name: str, array: Floats, extent: Extent) -> Floats:
        if array.ndim not in (1, 2) or array.shape[-1] != extent.rows:
            raise ValueError(
                f"{name} must have shape ({extent.rows},) or (k, {extent.rows}), got {array.shape}"
            )
        return array


class _Pairs(_NetworkAxes):
    """A matrix by target and source. The first one of a call fixes the number of rows.

    Each later one may be a scalar too, but no vector: that could be by source or by target.
    """

    def labels(self, name: str, value: Any) -> dict[str, Labels]:
        return matrix_labels(name, value)

    def array(self, name: str, value: Any, finite: bool) -> Any:
        return value if is_sparse(value) else finite_array(name, value)

    def _check_shape(self, name: str, shape: tuple[int, ...], extent: Extent) -> None:
        if extent.rows is None:
            if len(shape) != 2 or shape[0] != shape[1]:
                raise ValueError(f"{name} must be a square matrix, got shape {shape}")
            extent.rows = shape[0]
        elif shape not in ((), (extent.rows, extent.rows)):
            raise ValueError(
                f"{name} must be a scalar or have the weights' shape {extent.rows, extent.rows}, "
                f"got shape {shape}"
            )

    def shaped(self, name: str, array: Matrix, extent: Extent) -> Any:
        self._check_shape(name, array.shape, extent)
        return _in_own_format(name, array) if array.shape else array


class _ListedPairs(_Pairs):
    """The same, but a sparse matrix keeps each listing of a pair apart, in the COO format."""

    def shaped(self, name: str, array: Matrix, extent: Extent) -> Matrix:
        self._check_shape(name, array.shape, extent)
        if not is_sparse(array):
            return array
        from scipy import sparse

        listed = array.tocoo()
        values = finite_array(name, listed.data)
        return sparse.coo_array((values, (listed.row, listed.col)), shape=array.shape)


class Covariance(NamedTuple):
    variances: Floats
    shared: Matrix | None  # the matrix without its diagonal, unless that is all 0


class _Variances(_Pairs):
    """A scalar, a variance for each row, or a matrix of which only the diagonal counts."""

    def _off_diagonal(self, name: str, matrix: Matrix, variances: Floats) -> Matrix | None:
        return None

    def shaped(self, name: str, array: Matrix, extent: Extent) -> Covariance:
        square = (extent.rows, extent.rows)
        matrix = _in_own_format(name, array) if array.shape == square else None
        given = finite_array(name, dense(array) if matrix is None else matrix.diagonal())
        variances = _by_row(name, given, extent.rows, f" or {square}")
        self.check_not_negative(f"the variances in {name}", variances)
        if matrix is None or not len(variances):
            return Covariance(variances, None)
        return Covariance(variances, self._off_diagonal(name, matrix, variances))


class _Covariances(_Variances):
    """The same, with the rest of a matrix too."""

    def _off_diagonal(self, name: str, matrix: Matrix, variances: Floats) -> Matrix | None:
        size, slack = len(variances), _SLACK * variances.max()
        if abs(matrix - matrix.T).max() > slack:
            raise ValueError(f"{name} must be symmetric")
        shared = (matrix + matrix.T) / 2
        if isinstance(shared, np.ndarray):
            np.fill_diagonal(shared, 0)
        else:
            shared.setdiag(0)
        if not abs(shared).max():
            return None
        if isinstance(shared, np.ndarray) or size <= _FACTORISED:
            is_valid = is_covariance(dense(matrix), _SLACK * np.sqrt(size))
        else:
            pairs = shared.tocoo()
            largest = (variances[pairs.row] + slack) * (variances[pairs.col] + slack)
            is_valid = bool(np.all(pairs.data**2 <= largest))
        if not is_valid:
            raise ValueError(f"{name} must be positive semidefinite, as every covariance matrix is")
        return shared


class _RowsInTime(_NetworkAxes):
    """The shape (times, rows), up to broadcasting."""

    runs_in_time = True

    def from_time_last(self, value: Any) -> Any:
        if value.ndim > 1:
            return value.T
        return value.to_frame() if hasattr(value, "iloc") else value.expand_dims("all rows", -1)

    def labels(self, name: str, value: Any) -> dict[str, Labels]:
        return {name: labels_of(value)}

    def _warn_of_readings(self, name: str, array: Floats) -> None:
        """This is for a call with as many times as rows."""
        if array.ndim == 1 and np.ptp(array):
            warn(
                InputWarning,
                f"{name} has as many values as there are rows, and as there are times. It is read "
                "as a constant for each row. To say so, give it the shape (1, n); for one course "
                "that all rows share, give it the shape (len(t), 1)",
            )

    def shaped(self, name: str, array: Floats, extent: Extent) -> Floats:
        shape = (extent.times or 0, extent.rows or 0)
        array = array[:, None] if array.ndim == 1 and extent.rows == 1 else array
        try:
            course = np.array(np.broadcast_to(array, shape), order="C")
        except ValueError:
            raise ValueError(
                f"{name} must broadcast to (len(t), n) = {shape}, got shape {array.shape}. One "
                f"course for all rows has the shape ({extent.times}, 1)"
            ) from None
        if extent.times == extent.rows and name not in extent.time_positions:
            self._warn_of_readings(name, array)
        return course


class _VariancesInTime(_RowsInTime):
    """The same, for an argument that is a covariance matrix in other functions."""

    def _warn_of_readings(self, name: str, array: Floats) -> None:
        super()._warn_of_readings(name, array)
        is_symmetric = array.ndim == 2 and np.array_equal(array, array.T)
        if is_symmetric and np.any(array != array.diagonal()):
            warn(
                InputWarning,
                f"{name} is a symmetric matrix, and is read as the variances by time and row. For "
                f"a constant covariance, give its variances, as numpy.diag({name})[None]. For a "
                "course in time, give it at one more time, or name its time axis with pandas or "
                "xarray",
            )


ROWS, READOUT, PAIRS, LISTED_PAIRS = _Rows(), _Readout(), _Pairs(), _ListedPairs()
VARIANCES, COVARIANCES = _Variances(), _Covariances()
ROWS_IN_TIME, VARIANCES_IN_TIME = _RowsInTime(), _VariancesInTime()
