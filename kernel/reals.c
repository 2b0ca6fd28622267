/* Products in doubles, for the shapes at which BLAS would spend most of its time on copying the piece.

   Dots and sums also take a piece of small integers, and widen it in registers.
   No term goes through more roundings than its sum has terms. This is all for AVX2, since plain C is slower
   than NumPy. Wider vectors would gain little, as reading the piece takes about half of the time. */

#include "kernel.h"

#ifdef __x86_64__
#include "x86.h"

BEGIN_INSTRUCTIONS("avx2,fma,bmi2")

typedef double Reals __attribute__((vector_size(32)));
typedef uint64_t Longs __attribute__((vector_size(32)));

enum {
    LANES = sizeof(Reals) / sizeof(double),
    DOT_ROWS = 4, /* of the piece, that are read together */
    SUM_ROWS = 8,
    TILE_ROWS = 6,
};

#define FOR_ENTRY(entry, function, ...)                                                                      \
    ((entry) == INT8     ? function(INT8, __VA_ARGS__)                                                       \
     : (entry) == UINT8  ? function(UINT8, __VA_ARGS__)                                                      \
     : (entry) == INT16  ? function(INT16, __VA_ARGS__)                                                      \
     : (entry) == UINT16 ? function(UINT16, __VA_ARGS__)                                                     \
     : (entry) == INT32  ? function(INT32, __VA_ARGS__)                                                      \
                         : function(DOUBLE, __VA_ARGS__))

INLINE double one_widened(Entry entry, const void *row, Index index) {
    return entry == INT8     ? ((const int8_t *)row)[index]
           : entry == UINT8  ? ((const uint8_t *)row)[index]
           : entry == INT16  ? ((const int16_t *)row)[index]
           : entry == UINT16 ? ((const uint16_t *)row)[index]
           : entry == INT32  ? ((const int32_t *)row)[index]
                             : ((const double *)row)[index];
}

/* An integer that is added to the bits of 1.5·2⁵² is added to that double. This is faster than converting. */
INLINE Reals widened(Entry entry, const char *row, Index first) {
    const char *bytes = row + first * entry_size(entry);
    if (entry == DOUBLE) return (Reals)_mm256_loadu_pd((const double *)bytes);
    __m256i integers = entry == INT8     ? _mm256_cvtepi8_epi64(_mm_loadu_si32(bytes))
                       : entry == UINT8  ? _mm256_cvtepu8_epi64(_mm_loadu_si32(bytes))
                       : entry == INT16  ? _mm256_cvtepi16_epi64(_mm_loadu_si64(bytes))
                       : entry == UINT16 ? _mm256_cvtepu16_epi64(_mm_loadu_si64(bytes))
                                         : _mm256_cvtepi32_epi64(_mm_loadu_si128((const void *)bytes));
    const Reals offset = (Reals){0} + 0x1.8p52;
    return (Reals)((Longs)integers + (Longs)offset) - offset;
}

INLINE Reals loaded(const double *numbers) {
    Reals vector;
    memcpy(&vector, numbers, sizeof vector);
    return vector;
}

INLINE double *row_of(const Matrix *matrix, Index row) { return (double *)at(8, matrix, row, 0); }

/* While some rows are read side by side, the next as many are asked for. Beyond the piece, that is harmless.
 */
INLINE void ask_ahead(Entry entry, int rows, const char *first_row, Index stride, Index column) {
    __builtin_prefetch(
        (const void *)((uintptr_t)first_row + (uintptr_t)(rows * (stride + column * entry_size(entry)))));
}

/* So many rows of the piece, from `top` on, by one column. */
INLINE void dot_rows(Entry entry, int rows, const Product *product, Index top, Index column) {
    const double *right = row_of(&product->right, column);
    const char *left = at(1, &product->left, top, 0);
    Index inner = product->left.columns, stride = product->left.stride, k = 0;
    Reals sums[DOT_ROWS][2] = {0};
    for (; k + 2 * LANES <= inner; k += 2 * LANES) {
        ask_ahead(entry, rows, left, stride, k);
        for (int half = 0; half < 2; half++) {
            Index first = k + half * LANES;
            Reals factors = loaded(right + first);
            for (int i = 0; i < rows; i++)
                sums[i][half] += widened(entry, left + i * stride, first) * factors;
        }
    }
    for (int i = 0; i < rows; i++) {
        Reals lanes = sums[i][0] + sums[i][1];
        double sum = (lanes[0] + lanes[1]) + (lanes[2] + lanes[3]);
        for (Index n = k; n < inner; n++) sum += one_widened(entry, left + i * stride, n) * right[n];
        row_of(&product->out, top + i)[column] = sum;
    }
}

INLINE bool dots_of(Entry entry, const Product *product) {
    Index rows = product->out.rows, columns = product->out.columns, top = 0;
    for (; top + DOT_ROWS <= rows; top += DOT_ROWS)
        for (Index column = 0; column < columns; column++) dot_rows(entry, DOT_ROWS, product, top, column);
    for (; top < rows; top++)
        for (Index column = 0; column < columns; column++) dot_rows(entry, 1, product, top, column);
    return true;
}

/* The piece is the left factor. The right one comes transposed. */
static bool dots(const Product *product) { return FOR_ENTRY(product->entry, dots_of, product); }

/* Adds multiples of so many rows of the piece, from `top` on, to one row of the product. */
INLINE void sum_rows(Entry entry, int rows, const Product *product, Index top, Index row) {
    const char *right = at(1, &product->right, top, 0);
    double *restrict out = row_of(&product->out, row), weights[SUM_ROWS];
    Index columns = product->out.columns, stride = product->right.stride, j = 0;
    for (int i = 0; i < rows; i++) weights[i] = row_of(&product->left, row)[top + i];
    for (; j + LANES <= columns; j += LANES) {
        ask_ahead(entry, rows, right, stride, j);
        Reals sum = loaded(out + j);
        for (int i = 0; i < rows; i++) sum += widened(entry, right + i * stride, j) * weights[i];
        memcpy(out + j, &sum, sizeof sum);
    }
    for (; j < columns; j++)
        for (int i = 0; i < rows; i++) out[j] += one_widened(entry, right + i * stride, j) * weights[i];
}

INLINE bool sums_of(Entry entry, const Product *product) {
    Index rows = product->out.rows, inner = product->left.columns, top = 0;
    clear(8, &product->out);
    for (; top + SUM_ROWS <= inner; top += SUM_ROWS)
        for (Index row = 0; row < rows; row++) sum_rows(entry, SUM_ROWS, product, top, row);
    for (; top < inner; top++)
        for (Index row = 0; row < rows; row++) sum_rows(entry, 1, product, top, row);
    return true;
}

/* The piece is the right factor. Each band of its rows has a product of its own, below the last one's. */
static bool sums(const Product *whole) {
    Index rows = whole->left.rows, inner = whole->left.columns, band = whole->band ? whole->band : inner;
    for (Index first = 0; first < inner; first += band) {
        Product part = *whole;
        part.left = block(8, &whole->left, 0, first, rows, band);
        part.right = block(1, &whole->right, first, 0, band, whole->right.columns);
        part.out = block(8, &whole->out, first / band * rows, 0, rows, whole->out.columns);
        FOR_ENTRY(part.entry, sums_of, &part);
    }
    return true;
}

/* So many rows from `top` on, and so many vectors of columns from `first` on. `right` is padded. */
INLINE void tile(int rows, int vectors, const Product *product, const Matrix *right, Index top, Index first) {
    Index count = least(vectors * LANES, product->out.columns - first);
    Reals totals[TILE_ROWS][2] = {0};
    for (Index k = 0; k < product->left.columns; k++) {
        const Reals *factors = (const Reals *)(row_of(right, k) + first);
        if (!first) ask_ahead(DOUBLE, rows, at(1, &product->left, top, 0), product->left.stride, k);
        for (int i = 0; i < rows; i++)
            for (int n = 0; n < vectors; n++) totals[i][n] += row_of(&product->left, top + i)[k] * factors[n];
    }
    for (int i = 0; i < rows; i++) {
        double *out = row_of(&product->out, top + i) + first;
        for (int n = 0; n < vectors; n++) {
            Reals total = totals[i][n];
            if ((n + 1) * LANES <= count)
                memcpy(out + n * LANES, &total, sizeof total);
            else
                for (Index j = n * LANES; j < count; j++) out[j] = total[j % LANES];
        }
    }
}

INLINE void row_of_tiles(int rows, const Product *product, const Matrix *right, Index top) {
    Index first = 0;
    for (; first + 2 * LANES <= right->columns; first += 2 * LANES) tile(rows, 2, product, right, top, first);
    if (first < right->columns) tile(rows, 1, product, right, top, first);
}

/* The piece is the left factor. It is read once, where it lies, so the right factor must fit in a cache. */
static bool tiles(const Product *product) {
    Index rows = product->out.rows, columns = round_up(product->out.columns, LANES), top = 0;
    void *room = allocate(product->right.rows * columns * 8);
    if (!room) return false;
    Matrix right = padded(8, product->right, product->right.rows, columns, room);
    for (; top + TILE_ROWS <= rows; top += TILE_ROWS) {
        if (top + 3 * TILE_ROWS < rows)
            prefetch(at(1, &product->out, top + 2 * TILE_ROWS, 0), TILE_ROWS * 8 * product->out.columns);
        row_of_tiles(TILE_ROWS, product, &right, top);
    }
    for (; top < rows; top++) row_of_tiles(1, product, &right, top);
    free(room);
    return true;
}

END_INSTRUCTIONS

const RealMethods avx2_reals = {.dots = dots, .sums = sums, .tiles = tiles};
#endif
