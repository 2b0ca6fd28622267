/* A product modulo a prime, each row as a weighted sum of the right factor's rows: for a left factor with few
   rows or columns, as in coding, decoding, the check, and a transposed piece by a vector.

   Each sum is kept modulo 2**64, with an estimate of its quotient by the prime. The including file supplies
   Longs and multiply_halves, as for prime_dots.h, and Reals, a vector of doubles. */

#include "modular.h"

enum {
    SUM_RUN = 64, /* rows of the right factor, which stay in the cache for the next row of the left */
    SUM_ROWS = 4, /* of those, that are read together */
    SUM_COLUMNS = 1024,
    LONGS = sizeof(Longs) / 8,
};

/* A weight, and that times 2**32. An element x₀ + x₁·2**32 contributes x₀·low + x₁·high. */
typedef struct {
    uint64_t low, high;
    double low_share, high_share; /* of the prime */
} Halves;

INLINE Longs widened(int size, const char *elements) {
    Longs longs = {0};
    for (int n = 0; n < LONGS; n++) longs[n] = get(size, elements, n);
    return longs;
}

INLINE Reals low_halves(Longs longs) { return (Reals)((longs & 0xFFFFFFFF) | INTEGRAL_BITS) - INTEGRAL; }

/* Adds `count` rows, from the `first` on, each times its weight. */
INLINE void add_rows(int size, int count, Index first, const Halves *all_weights, Matrix rows,
                     Longs *restrict wrapped, Reals *restrict quotients) {
    Halves weights[SUM_ROWS];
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
INLINE void add_weighted(int size, const char *elements, Matrix rows, char *restrict out, Index columns,
                         const Modulus *modulus) {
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
    for (; k + SUM_ROWS <= rows.rows; k += SUM_ROWS)
        add_rows(size, SUM_ROWS, k, weights, rows, (Longs *)wrapped, (Reals *)quotients);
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
                add_weighted(size, at(size, left, i, k), rows, at(size, &product->out, i, j), width,
                             &modulus);
        }
    return true;
}

static bool prime_sums(const Product *product) { return FOR_SIZE(product->size, sums_of, product); }
