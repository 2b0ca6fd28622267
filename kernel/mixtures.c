/* Weighted sums of a few arrays of doubles, which is all that coding and decoding are.

   BLAS would want the arrays side by side in one matrix. Copying them there takes as long as this does. */

#include "kernel.h"

enum { AT_ONCE = 256 }; /* elements of each array, which stay in the nearest cache */

void mix(const Matrix *weights, const double *const *arrays, const Matrix *out) {
    for (Index first = 0; first < out->columns; first += AT_ONCE) {
        Index count = least(AT_ONCE, out->columns - first);
        for (Index row = 0; row < out->rows; row++) {
            const double *own = (const double *)at(8, weights, row, 0);
            double *restrict sums = (double *)at(8, out, row, first);
            Index n = 2 - weights->columns % 2;
            const double *a = arrays[0] + first, *b = arrays[n - 1] + first;
            if (n == 1)
                for (Index j = 0; j < count; j++) sums[j] = own[0] * a[j];
            else
                for (Index j = 0; j < count; j++) sums[j] = own[0] * a[j] + own[1] * b[j];
            for (; n < weights->columns; n += 2) {
                a = arrays[n] + first, b = arrays[n + 1] + first;
                for (Index j = 0; j < count; j++) sums[j] += own[n] * a[j] + own[n + 1] * b[j];
            }
        }
    }
}
