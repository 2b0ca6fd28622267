/* A product modulo a prime, entry by entry: for a vector, or any right factor that is not very wide.

   Elements are multiplied as they are stored. Where a sum could overflow it is kept as two numbers: what is
   left of it after wrapping round, and the sum of its terms' upper halves. Together they give it exactly.

   The including file supplies Longs (a vector of 64-bit integers) and multiply_halves, which multiplies their
   lower halves. */

#include "modular.h"

enum {
    DOT_RUN = 1 << 15, /* products of bytes that 31 bits have room for */
    DOT_ROWS = 4,
};

/* Each of these finds numbers congruent to the dot products of `count` rows with `b`. Memory gives several
   rows at once nearly twice as fast as one after the other. */
INLINE void dot_1(int count, Matrix rows, const uint8_t *b, Wide *out) {
    int32_t sums[DOT_ROWS] = {0};
    for (Index k = 0; k < rows.columns; k++)
        for (int i = 0; i < count; i++) sums[i] += (int16_t)get(1, at(1, &rows, i, 0), k) * (int16_t)b[k];
    for (int i = 0; i < count; i++) out[i] = (uint32_t)sums[i];
}

INLINE void dot_2(int count, Matrix rows, const uint16_t *b, Wide *out) {
    uint32_t wrapped[DOT_ROWS] = {0}, upper[DOT_ROWS] = {0};
    for (Index k = 0; k < rows.columns; k++)
        for (int i = 0; i < count; i++) {
            uint32_t term = (uint32_t)get(2, at(2, &rows, i, 0), k) * b[k];
            wrapped[i] += term;
            upper[i] += term >> 16;
        }
    for (int i = 0; i < count; i++) out[i] = ((uint64_t)upper[i] << 16) + (wrapped[i] - (upper[i] << 16));
}

/* Below 2**31, four products have room in 64 bits, and need their upper half taken only once. */
INLINE void dot_4(int count, bool has_room, Matrix rows, const uint32_t *b, Wide *out) {
    enum { LONGS = sizeof(Longs) / 8, STEP = 4 * LONGS };
    Longs wrapped[DOT_ROWS] = {0}, upper[DOT_ROWS] = {0};
    Index whole = rows.columns - rows.columns % STEP;
    for (Index k = 0; k < whole; k += STEP)
        for (int i = 0; i < count; i++) {
            Longs sum = {0};
            for (int n = 0; n < STEP; n += STEP / 2) {
                Longs x, y;
                memcpy(&x, at(4, &rows, i, k + n), sizeof x), memcpy(&y, b + k + n, sizeof y);
                Longs even = multiply_halves(x, y), odd = multiply_halves(x >> 32, y >> 32);
                sum += even + odd;
                if (!has_room) upper[i] += (even >> 32) + (odd >> 32);
            }
            wrapped[i] += sum;
            if (has_room) upper[i] += sum >> 32;
        }
    for (int i = 0; i < count; i++) {
        Longs lower = wrapped[i] - (upper[i] << 32);
        uint64_t low = 0, high = 0;
        for (int n = 0; n < LONGS; n++) low += lower[n], high += upper[i][n];
        out[i] = ((Wide)high << 32) + low;
    }
    for (Index k = whole; k < rows.columns; k++)
        for (int i = 0; i < count; i++) out[i] += get(4, at(4, &rows, i, 0), k) * b[k];
}

/* Of one row: there are too few registers for more. */
INLINE Wide dot_8(const uint64_t *a, const uint64_t *b, Index length, const Modulus *modulus) {
    Wide sum = 0;
    Index k = 0;
    for (; k + 4 <= length; k += 4) {
        Wide term = 0;
        for (int n = 0; n < 4; n++) term += (Wide)a[k + n] * b[k + n];
        sum = accumulated(sum, term, modulus);
    }
    for (; k < length; k++) sum = accumulated(sum, (Wide)a[k] * b[k], modulus);
    return sum;
}

/* Adds to `count` rows of the product, from the `top` one on. */
INLINE void add_dots(int size, int count, Index top, const Product *product, const Modulus *modulus) {
    for (Index k = 0; k < product->left.columns; k += DOT_RUN)
        for (Index j = 0; j < product->out.columns; j++) {
            Matrix rows = block(size, &product->left, top, k, count, DOT_RUN);
            const void *column = at(size, &product->right, j, k);
            Wide sums[DOT_ROWS];
            if (size == 1) dot_1(count, rows, column, sums);
            if (size == 2) dot_2(count, rows, column, sums);
            if (size == 4 && modulus->prime >> 31 == 0) dot_4(count, true, rows, column, sums);
            if (size == 4 && modulus->prime >> 31 != 0) dot_4(count, false, rows, column, sums);
            if (size == 8) sums[0] = dot_8((const void *)rows.data, column, rows.columns, modulus);
            for (int i = 0; i < count; i++) {
                char *out = at(size, &product->out, top + i, 0);
                put(size, out, j, added(size, get(size, out, j), reduced(sums[i], modulus), modulus->prime));
            }
        }
}

INLINE bool dots_of(int size, const Product *product) {
    Modulus modulus = modulus_of(product->modulus);
    clear(size, &product->out);
    Index top = 0;
    for (; size < 8 && top + DOT_ROWS <= product->out.rows; top += DOT_ROWS)
        add_dots(size, DOT_ROWS, top, product, &modulus);
    for (; top < product->out.rows; top++) add_dots(size, 1, top, product, &modulus);
    return true;
}

static bool prime_dots(const Product *product) { return FOR_SIZE(product->size, dots_of, product); }
