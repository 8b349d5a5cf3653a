/* The moment activation of the leaky integrate-and-fire neuron, after Yang Qi,
 * Phys. Rev. E 110, 024310 (2024). Written by lifmoments $package from the table
 * "$name", version $version. It is C99, C++ and CUDA, and needs only libm.
 *
 * With the default rounding mode, it gives the bits of the Python functions. Invalid input gives
 * NaN. Any consistent units will do; a null neuron is the default one, in ms and mV.
 *
 *   double lm_firing_rate(mu, sigma, neuron), lm_log_firing_rate(mu, sigma, neuron)
 *   void lm_activation(mu, sigma, neuron, out)        mean, std, chi
 *   void lm_spike_statistics(mu, sigma, neuron, out)  fano, cv, passage_mean, passage_var
 *   void lm_jacobian(mu, sigma, neuron, out)          mean, std, chi, then each by mu and by sigma
 *   double lm_g(x), lm_G(x), lm_h(x), lm_H(x)
 */
#ifndef LIFMOMENTS_H
#define LIFMOMENTS_H

#include <float.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || defined(__RECIPROCAL_MATH__) || \
    defined(_M_FP_FAST) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "lifmoments needs IEEE arithmetic: compile this file without -ffast-math and its parts"
#endif
#if defined(FLT_EVAL_METHOD) && (FLT_EVAL_METHOD == 2 || FLT_EVAL_METHOD < 0)
#error "lifmoments needs each double to be rounded to 64 bits: on x86, use -msse2 -mfpmath=sse"
#endif
/* Clang has no macro for some parts of -ffast-math, so they are switched off here. */
#if defined(__clang__) && (defined(__x86_64__) || __clang_major__ >= 16)
#pragma float_control(precise, on, push)
#endif

#define LM_TABLE_HASH "$content_hash"
#define LM_RESULT_HASH "$result_hash"

typedef struct { double leak, v_threshold, v_reset, t_refractory, tau_synapse; } lm_neuron;

/* Names that end in an underscore are internal. */
#if defined(__CUDACC__)
#define LM_INLINE_ static inline __host__ __device__
#define LM_PART_ static __noinline__ __host__ __device__
#elif defined(__GNUC__)
#define LM_INLINE_ static inline
#define LM_PART_ static __attribute__((noinline, unused))
#else
#define LM_INLINE_ static inline
#define LM_PART_ static inline
#endif

#define LM_NUMBERS_ { \
$numbers }

static const double lm_host_table_[] = LM_NUMBERS_;
#if defined(__CUDACC__)
static __device__ const double lm_device_table_[] = LM_NUMBERS_;
#endif
#if defined(__CUDA_ARCH__)
#define lm_table_ lm_device_table_
#else
#define lm_table_ lm_host_table_
#endif

/* A product that no compiler can fuse with the sum that follows it. */
LM_INLINE_ double lm_product_(double a, double b) {
#if defined(__CUDA_ARCH__)
    double product = __dmul_rn(a, b);
#elif defined(__GNUC__) && defined(__SSE2__)
    double product = a * b;
    __asm__("" : "+x"(product));
#elif defined(__GNUC__) && defined(__aarch64__)
    double product = a * b;
    __asm__("" : "+w"(product));
#else
    volatile double product = a * b;
#endif
    return product;
}

LM_INLINE_ uint64_t lm_bits_(double x) {
    uint64_t bits;
    memcpy(&bits, &x, sizeof bits);
    return bits;
}

LM_INLINE_ double lm_from_bits_(uint64_t bits) {
    double x;
    memcpy(&x, &bits, sizeof x);
    return x;
}

LM_INLINE_ void lm_undefined_(double *out, int count) {
    while (count > 0) out[--count] = (double)NAN;
}

$parts
LM_INLINE_ int lm_prepare_(double mu, double sigma, const lm_neuron *neuron, double in[7]) {
    const lm_neuron usual = {0.05, 20.0, 0.0, 5.0, 0.0};
    const lm_neuron *n = neuron ? neuron : &usual;
    int k;
    in[0] = mu, in[1] = sigma, in[2] = n->leak, in[3] = n->v_threshold, in[4] = n->v_reset;
    in[5] = n->t_refractory, in[6] = n->tau_synapse;
    for (k = 2; k < 7; k++)
        if (!(fabs(in[k]) <= DBL_MAX)) return -1;
    if (in[2] <= 0 || in[4] >= in[3] || in[5] < 0 || in[6] < 0) return -1;
    return lm_route_of_neuron_(in);
}

#define LM_OF_X_(name)                                   \
    LM_INLINE_ double lm_##name(double x) {              \
        double out;                                      \
        lm_##name##_(lm_route_of_x_(&x), &x, &out);      \
        return out;                                      \
    }
#define LM_ONE_(name)                                                                    \
    LM_INLINE_ double lm_##name(double mu, double sigma, const lm_neuron *neuron) {      \
        double in[7], out;                                                               \
        lm_##name##_(lm_prepare_(mu, sigma, neuron, in), in, &out);                      \
        return out;                                                                      \
    }
#define LM_SEVERAL_(name, count)                                                         \
    LM_INLINE_ void lm_##name(double mu, double sigma, const lm_neuron *neuron,          \
                                 double out[count]) {                                    \
        double in[7];                                                                    \
        lm_##name##_(lm_prepare_(mu, sigma, neuron, in), in, out);                       \
    }

LM_OF_X_(g)
LM_OF_X_(G)
LM_OF_X_(h)
LM_OF_X_(H)
LM_ONE_(firing_rate)
LM_ONE_(log_firing_rate)
LM_SEVERAL_(activation, 3)
LM_SEVERAL_(spike_statistics, 4)
LM_SEVERAL_(jacobian, 9)

#if defined(__clang__) && (defined(__x86_64__) || __clang_major__ >= 16)
#pragma float_control(pop)
#endif
#endif
