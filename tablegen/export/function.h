/* The table "$name", version $version, written by lifmoments $package.
 * It is C99, C++ and CUDA, needs no library, and computes wholly in $T.
 *
 *   void ${name}_eval(const $T *x, $T *out)
 *
$inputs
$outputs
 *
 * Outside these ranges, every output is NaN. The table was fitted to an error under
 * atol + rtol |f|, with $tolerance. That error is sampled, and not proven.
 *
 * For a shared library with the symbol ${name}_eval, compile this file with -D${name}_EXPORT.
 */
#ifndef ${name}_TABLE_H_
#define ${name}_TABLE_H_

#include <math.h>
#include <stdint.h>

#define ${name}_INPUTS $axes
#define ${name}_OUTPUTS $count
#define ${name}_RESULT_HASH "$result_hash"

/* Names that end in an underscore are internal. */
typedef struct {
    $T low[$axes], high[$axes];
    $T middle[$splits];             /* by split: a point on it belongs to the upper half */
    $T maps[$pieces][$axes][3];     /* by piece and axis: t = (x - centre) * scale + shift */
    $T coefficients[$terms][$count];
    uint32_t first_run[$pieces + 1], first_term[$pieces + 1];
    int16_t children[$splits][2];   /* by split: the split k if k >= 0, and else the piece -1 - k */
    uint8_t axis[$splits];
    uint8_t counts[$pieces][$axes]; /* by piece and axis: the polynomials that it needs */
    uint8_t runs[$runs][$axes];     /* the degrees along all axes but the last; then the length */
} ${name}_data_;

#define ${name}_NUMBERS_ { \
$numbers }

static const ${name}_data_ ${name}_host_ = ${name}_NUMBERS_;
#ifdef __CUDACC__
static __device__ const ${name}_data_ ${name}_device_ = ${name}_NUMBERS_;
#endif

#if !defined(${name}_EXPORT)
static inline
#elif defined(__cplusplus)
extern "C"
#endif
#ifdef __CUDACC__
__host__ __device__
#endif
void ${name}_eval(const $T *x, $T *out) {
#ifdef __CUDA_ARCH__
    const ${name}_data_ *data = &${name}_device_;
#else
    const ${name}_data_ *data = &${name}_host_;
#endif
    const int last = $axes - 1;
    $T basis[$axes][$rows], total[$count];
    int node = $root, piece, axis, k, f;
    uint32_t run, term;

    for (axis = 0; axis <= last; axis++) {
        if (!(x[axis] >= data->low[axis] && x[axis] <= data->high[axis])) {
            for (f = 0; f < $count; f++) out[f] = ($T)NAN;
            return;
        }
    }
    while (node >= 0) node = data->children[node][x[data->axis[node]] >= data->middle[node]];
    piece = -1 - node;

    /* Chebyshev's polynomials. The rounding of a range's end may put t just beyond -1 or 1. */
    for (axis = 0; axis <= last; axis++) {
        const $T *map = data->maps[piece][axis];
        $T t = (x[axis] - map[0]) * map[1] + map[2];
        t = t < -1 ? -1 : t > 1 ? 1 : t;
        basis[axis][0] = 1;
        basis[axis][1] = t;
        for (k = 2; k < data->counts[piece][axis]; k++)
            basis[axis][k] = 2 * t * basis[axis][k - 1] - basis[axis][k - 2];
    }

    /* The sum runs backwards, so that the small terms come first. */
    for (f = 0; f < $count; f++) total[f] = 0;
    term = data->first_term[piece + 1];
    for (run = data->first_run[piece + 1]; run-- > data->first_run[piece];) {
        const int length = data->runs[run][last];
        $T factor = 1;
        for (axis = 0; axis < last; axis++) factor *= basis[axis][data->runs[run][axis]];
        term -= (uint32_t)length;
        for (f = 0; f < $count; f++) {
            $T sum = 0;
            for (k = length; k-- > 0;)
                sum += data->coefficients[term + (uint32_t)k][f] * basis[last][k];
            total[f] += factor * sum;
        }
    }
    for (f = 0; f < $count; f++) out[f] = total[f];
}

#endif
