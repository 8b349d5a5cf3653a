/* An f-I curve from the exported header:
 *
 *     lifmoments tables export -o lifmoments.h
 *     cc -O2 -march=native -I. examples/f_i_curve.c -lm && ./a.out
 */
#include <stdio.h>

#include "lifmoments.h"

int main(void) {
    const lm_neuron neuron = {0.05, 20.0, 10.0, 2.0, 0.0}; /* in ms and mV */
    for (int k = 1; k <= 4; k++) {
        double out[3];
        lm_activation(0.5 * k, 1.0, &neuron, out);
        printf("mu %.1f mV/ms: %8.4f Hz, std %.4f\n", 0.5 * k, 1000 * out[0], out[1]);
    }
    return 0;
}
