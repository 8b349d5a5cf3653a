/* An f-I curve from the header that eif_table.py exports. That script compiles and runs this. */
#include <stdio.h>

#include "eif.h"

int main(void) {
    for (int k = 1; k <= 4; k++) {
        const float x[eif_INPUTS] = {0.5f * k, 2.0f}; /* mu and sigma */
        float rate[eif_OUTPUTS];
        eif_eval(x, rate);
        printf("From C: at mu=%.1f and sigma=2 the rate is %.3f Hz\n", x[0], 1000 * rate[0]);
    }
    return 0;
}
