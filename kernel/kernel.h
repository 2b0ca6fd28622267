/* What the kernel's files share. Start at module.c. */

#pragma once

#include <float.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* The methods 16 and 32 widen only types below float. GCC chooses 16 for processors with half precision. */
#if (FLT_EVAL_METHOD != 0 && FLT_EVAL_METHOD != 16 && FLT_EVAL_METHOD != 32) || defined(__FAST_MATH__)
#error "the kernel needs strict doubles"
#endif
#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "the kernel needs little-endian integers"
#endif

/* A function that takes an element's `size` is compiled into its caller, once for each size. */
#define INLINE static inline __attribute__((always_inline))
#define FOR_SIZE(size, function, ...)                                                                        \
    ((size) == 1   ? function(1, __VA_ARGS__)                                                                \
     : (size) == 2 ? function(2, __VA_ARGS__)                                                                \
     : (size) == 4 ? function(4, __VA_ARGS__)                                                                \
                   : function(8, __VA_ARGS__))

/* What lies between these may use more instructions than the build assumes. With EMULATE, SIMDe stands in. */
#define PRAGMA(text) _Pragma(#text)
#if defined(EMULATE)
#define BEGIN_INSTRUCTIONS(names)
#define END_INSTRUCTIONS
#elif defined(__clang__)
#define BEGIN_INSTRUCTIONS(names)                                                                            \
    PRAGMA(clang attribute push(__attribute__((target(names))), apply_to = function))
#define END_INSTRUCTIONS PRAGMA(clang attribute pop)
#else
#define BEGIN_INSTRUCTIONS(names) PRAGMA(GCC push_options) PRAGMA(GCC target(names))
#define END_INSTRUCTIONS PRAGMA(GCC pop_options)
#endif

typedef ptrdiff_t Index;
__extension__ typedef unsigned __int128 Wide;

/* A row's elements follow each other, and rows are `stride` bytes apart. */
typedef struct {
    char *data;
    Index rows, columns, stride;
} Matrix;

/* These four are explained, and filled in, by digit_planes.py. */
typedef struct {
    double low, high, divisor, lowest, of_number, of_quotient;
} DigitRule;

/* In pieces of 16 bits, the lowest first. Their products with a plane's sums are exact in doubles. */
typedef struct {
    double pieces[4];
} Weight;

typedef struct {
    DigitRule left, right;
    double fraction;
    Weight weight;
} Plane;

enum { MOST_PLANES = 20, LONGEST_RUN = 1024 };

typedef struct {
    Index run;
    unsigned long long highest_left, highest_right;
    Weight whole;
    int count;
    Plane planes[MOST_PLANES];
} Plan;

/* What a piece holds, in a product of doubles. */
typedef enum { INT8, UINT8, INT16, UINT16, INT32, DOUBLE } Entry;

INLINE int entry_size(Entry entry) {
    return entry <= UINT8 ? 1 : entry <= UINT16 ? 2 : entry == INT32 ? 4 : 8;
}

/* out = left · right. None is empty, and `out` overlaps neither. */
typedef struct {
    Matrix left, right, out;
    int size;         /* of an element of the product, in bytes */
    int right_size;   /* and of the right factor */
    Index band;       /* of the inner axis, for `sums` of doubles. With 0, it is all one */
    Entry entry;      /* for doubles */
    uint64_t modulus; /* a prime, or the bits of a polynomial over GF(2) */
    const Plan *plan; /* for `tiles` modulo a prime */
} Product;

/* Returns false if it found no memory. It is safe, though of no use, on numbers outside the field. */
typedef bool Method(const Product *);

/* `dots` takes the right factor transposed. */
typedef struct {
    Method *dots, *sums, *tiles;
    int digit_bits, tile_rows, tile_columns;
} PrimeMethods;

typedef struct {
    Method *dots, *tiles;
} BinaryMethods;

typedef struct {
    Method *dots, *sums, *tiles;
} RealMethods;

extern const RealMethods avx2_reals;
extern const PrimeMethods portable_primes, avx2_primes, avx512_primes;
extern const BinaryMethods portable_binary, avx2_binary, gfni_binary;

enum { MOST_MIXED = 8 };

/* out = weights · the matrix whose rows are these arrays. All are doubles, and `out` overlaps none. */
void mix(const Matrix *weights, const double *const *arrays, const Matrix *out);

bool multiply_in_threads(Method *, const Product *, bool right_is_transposed, int threads);

INLINE Index least(Index a, Index b) { return a < b ? a : b; }

INLINE Index round_up(Index count, Index step) { return (count + step - 1) / step * step; }

/* Aligned for any vector. */
INLINE void *allocate(Index bytes) { return aligned_alloc(64, (size_t)round_up(bytes + 1, 64)); }

INLINE char *at(int size, const Matrix *matrix, Index row, Index column) {
    return matrix->data + row * matrix->stride + column * size;
}

/* As much of so many rows and columns as the matrix has. */
INLINE Matrix block(int size, const Matrix *matrix, Index row, Index column, Index rows, Index columns) {
    return (Matrix){
        .data = at(size, matrix, row, column),
        .rows = least(rows, matrix->rows - row),
        .columns = least(columns, matrix->columns - column),
        .stride = matrix->stride,
    };
}

INLINE uint64_t get(int size, const void *elements, Index index) {
    return size == 1   ? ((const uint8_t *)elements)[index]
           : size == 2 ? ((const uint16_t *)elements)[index]
           : size == 4 ? ((const uint32_t *)elements)[index]
                       : ((const uint64_t *)elements)[index];
}

INLINE void put(int size, void *elements, Index index, uint64_t value) {
    if (size == 1) ((uint8_t *)elements)[index] = (uint8_t)value;
    if (size == 2) ((uint16_t *)elements)[index] = (uint16_t)value;
    if (size == 4) ((uint32_t *)elements)[index] = (uint32_t)value;
    if (size == 8) ((uint64_t *)elements)[index] = value;
}

/* A copy in `room`, filled up with zeros to so many rows and columns. */
static inline Matrix padded(int size, Matrix matrix, Index rows, Index columns, void *room) {
    Matrix whole = {.data = room, .rows = rows, .columns = columns, .stride = columns * size};
    memset(room, 0, (size_t)(rows * whole.stride));
    for (Index row = 0; row < matrix.rows; row++)
        memcpy(at(size, &whole, row, 0), at(size, &matrix, row, 0), (size_t)(matrix.columns * size));
    return whole;
}

INLINE void prefetch(const char *bytes, Index count) {
    for (Index n = 0; n < count; n += 64) __builtin_prefetch(bytes + n);
}

INLINE void clear(int size, const Matrix *matrix) {
    Index bytes = matrix->columns * size, together = matrix->stride == bytes ? matrix->rows : 1;
    for (Index row = 0; row < matrix->rows; row += together)
        memset(at(size, matrix, row, 0), 0, (size_t)(together * bytes));
}
