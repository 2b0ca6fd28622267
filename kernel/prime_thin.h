/* Products modulo a prime in which one side is short: by a vector, and in coding, decoding and the check.

   Each element of the large factor is used only a few times, so it is multiplied as it is stored. Products of up
   to 64 bits are summed as two numbers: their sum modulo 2**64, and the sum of their upper halves. Those of 128
   bits are summed four at a time. The loops are plain, for the compiler to put into vectors. */

#include "modular.h"

enum {
    DOT_RUN = 1 << 15, /* products of bytes that 31 bits have room for */
    SUM_RUN = 64,      /* rows of the right factor, which stay in the cache for the next row of the left */
    SUM_COLUMNS = 1024,
    TOGETHER = 4,
    LONGS = sizeof(Longs) / 8,
};

/* Each of these is congruent to the dot product. */
INLINE Wide dot_1(const uint8_t *a, const uint8_t *b, Index count) {
    int32_t sum = 0;
    for (Index k = 0; k < count; k++) sum += (int16_t)a[k] * (int16_t)b[k];
    return (uint32_t)sum;
}

INLINE Wide dot_2(const uint16_t *a, const uint16_t *b, Index count) {
    uint32_t wrapped = 0, upper = 0;
    for (Index k = 0; k < count; k++) {
        uint32_t term = (uint32_t)a[k] * b[k];
        wrapped += term;
        upper += term >> 16;
    }
    return ((uint64_t)upper << 16) + (wrapped - (upper << 16));
}

INLINE Wide dot_4(const uint32_t *a, const uint32_t *b, Index count) {
    enum { STEP = sizeof(Longs) / 4 };
    Longs wrapped = {0}, upper = {0};
    Index k = 0;
    for (; k + STEP <= count; k += STEP) {
        Longs x, y;
        memcpy(&x, a + k, sizeof x), memcpy(&y, b + k, sizeof y);
        Longs even = multiply_halves(x, y), odd = multiply_halves(x >> 32, y >> 32);
        wrapped += even + odd;
        upper += (even >> 32) + (odd >> 32);
    }
    Wide sum = 0;
    for (int n = 0; n < STEP / 2; n++) sum += ((Wide)upper[n] << 32) + (wrapped[n] - (upper[n] << 32));
    for (; k < count; k++) sum += (uint64_t)a[k] * b[k];
    return sum;
}

INLINE Wide dot_8(const uint64_t *a, const uint64_t *b, Index count, const Modulus *modulus) {
    Wide sum = 0;
    Index k = 0;
    for (; k + TOGETHER <= count; k += TOGETHER) {
        Wide term = 0;
        for (int n = 0; n < TOGETHER; n++) term += (Wide)a[k + n] * b[k + n];
        sum = accumulated(sum, term, modulus);
    }
    for (; k < count; k++) sum = accumulated(sum, (Wide)a[k] * b[k], modulus);
    return sum;
}

INLINE bool dots_of(int size, const Product *product) {
    const Matrix *left = &product->left, *columns = &product->right;
    Modulus modulus = modulus_of(product->modulus);
    for (Index i = 0; i < left->rows; i++)
        for (Index j = 0; j < columns->rows; j++) {
            uint64_t total = 0;
            for (Index k = 0; k < left->columns; k += DOT_RUN) {
                Index count = least(DOT_RUN, left->columns - k);
                const void *a = at(size, left, i, k), *b = at(size, columns, j, k);
                Wide sum = size == 1   ? dot_1(a, b, count)
                           : size == 2 ? dot_2(a, b, count)
                           : size == 4 ? dot_4(a, b, count)
                                       : dot_8(a, b, count, &modulus);
                total = added(8, total, reduced(sum, &modulus), modulus.prime);
            }
            put(size, at(size, &product->out, i, 0), j, total);
        }
    return true;
}

/* Each entry of the product by itself. */
static bool prime_dots(const Product *product) { return FOR_SIZE(product->size, dots_of, product); }

/* An element x₀ + x₁·2**32 times a weight is congruent to x₀·low + x₁·high, whose quotient a double can estimate. */
typedef struct {
    uint64_t low, high;
    double low_share, high_share; /* of the prime */
} Halves;

INLINE Longs widened(int size, const char *elements) {
    Longs longs;
    for (int n = 0; n < LONGS; n++) longs[n] = get(size, elements, n);
    return longs;
}

INLINE Reals low_halves(Longs longs) { return (Reals)((longs & 0xFFFFFFFF) | INTEGRAL_BITS) - INTEGRAL; }

/* Adds `count` rows, from the `first` on, each times its weight. */
INLINE void add_rows(int size, int count, Index first, const Halves *all_weights, Matrix rows, Longs *restrict wrapped,
                     Reals *restrict quotients) {
    Halves weights[TOGETHER];
    for (int k = 0; k < count; k++) weights[k] = all_weights[first + k];
    for (Index j = 0; j < rows.columns / LONGS; j++) {
        Longs sum = first ? wrapped[j] : (Longs){0}, upper = {0};
        Reals quotient = first && size > 2 ? quotients[j] : (Reals){0};
        for (int k = 0; k < count; k++) {
            Longs x = widened(size, at(size, &rows, first + k, j * LONGS));
            Longs low = (Longs){0} + weights[k].low, high = (Longs){0} + weights[k].high;
            sum += multiply_halves(x, low);
            if (size > 2) quotient += low_halves(x) * weights[k].low_share;
            if (size < 8) continue;
            sum += multiply_halves(x >> 32, high);
            upper += multiply_halves(x, low >> 32) + multiply_halves(x >> 32, high >> 32);
            quotient += low_halves(x >> 32) * weights[k].high_share;
        }
        wrapped[j] = sum + (upper << 32);
        if (size > 2) quotients[j] = quotient;
    }
}

/* out += weights · rows, for one row of weights and whole vectors of columns, of which `out` has so many. */
INLINE void add_weighted(int size, const char *elements, Matrix rows, char *restrict out, Index columns, const Modulus *modulus) {
    uint64_t prime = modulus->prime;
    double inverse = 1 / (double)prime;
    Halves weights[SUM_RUN];
    for (Index k = 0; k < rows.rows; k++) {
        uint64_t low = get(size, elements, k), high = size == 8 ? reduced((Wide)low << 32, modulus) : 0;
        weights[k] = (Halves){low, high, (double)low * inverse, (double)high * inverse};
    }
    _Alignas(Longs) uint64_t wrapped[SUM_COLUMNS];
    _Alignas(Reals) double quotients[SUM_COLUMNS];
    Index k = 0;
    for (; k + TOGETHER <= rows.rows; k += TOGETHER) add_rows(size, TOGETHER, k, weights, rows, (Longs *)wrapped, (Reals *)quotients);
    for (; k < rows.rows; k++) add_rows(size, 1, k, weights, rows, (Longs *)wrapped, (Reals *)quotients);
    for (Index j = 0; j < columns; j++) {
        double quotient = size > 2 ? quotients[j] : as_double(wrapped[j]) * inverse;
        put(size, out, j, added(size, get(size, out, j), residue(size, wrapped[j], quotient, prime), prime));
    }
}

INLINE bool sums_of(int size, const Product *product) {
    const Matrix *left = &product->left, *right = &product->right;
    Modulus modulus = modulus_of(product->modulus);
    uint64_t room[SUM_RUN * LONGS];
    clear(size, &product->out);
    for (Index k = 0; k < right->rows; k += SUM_RUN)
        for (Index j = 0, width; j < right->columns; j += width) {
            Matrix rows = block(size, right, k, j, SUM_RUN, SUM_COLUMNS);
            width = rows.columns < LONGS ? rows.columns : rows.columns / LONGS * LONGS;
            if (width < LONGS) rows = padded(size, rows, rows.rows, LONGS, room);
            for (Index i = 0; i < left->rows; i++)
                add_weighted(size, at(size, left, i, k), rows, at(size, &product->out, i, j), width, &modulus);
        }
    return true;
}

/* Each row of the product as a weighted sum of the right factor's rows. */
static bool prime_sums(const Product *product) { return FOR_SIZE(product->size, sums_of, product); }
