/* A sparse matrix times a dense one, modulo a prime, in one pass over the entries.

   Waiting for scattered rows takes most of the time, so there is nothing here for special instructions. Each
   entry of the product is summed in 64 bits, or 128 for elements of 8 bytes, and reduced once. */

#include "sparse.h"

#include "modular.h"

enum { AHEAD = 24 }; /* entries, by which scattered rows are asked for before they are needed */

INLINE Index sum_size(int size) { return size == 8 ? sizeof(Wide) : sizeof(uint64_t); }

/* sums += value · row. There are too few entries for products of two bytes to carry. */
INLINE void add_multiple(int size, void *restrict sums, uint64_t value, const char *row, Index columns,
                         const Modulus *modulus) {
    for (Index j = 0; j < columns; j++) {
        uint64_t *sum = sums, element = get(size, row, j);
        if (size <= 2) sum[j] += (uint32_t)(uint16_t)value * (uint16_t)element;
        if (size == 4) {
            uint64_t term = value * element, total = sum[j] + term;
            sum[j] = total + (modulus->word.value & -(uint64_t)(total < term));
        }
        if (size == 8) ((Wide *)sums)[j] = accumulated(((Wide *)sums)[j], (Wide)value * element, modulus);
    }
}

INLINE void write_row(int size, const void *sums, char *restrict out, Index columns, const Modulus *modulus) {
    for (Index j = 0; j < columns; j++)
        put(size, out, j,
            size == 8 ? reduced(((const Wide *)sums)[j], modulus)
                      : times(((const uint64_t *)sums)[j], modulus->one, modulus->prime));
}

/* The row that a later entry will need. An index that is out of bounds does no harm here. */
INLINE void ask_ahead(Indices indices, Index entry, const void *rows, Index stride) {
    if (entry + AHEAD < indices.count)
        __builtin_prefetch(
            (const void *)((uintptr_t)rows + index_at(indices, entry + AHEAD) * (uint64_t)stride));
}

/* Each is finished before the next, so `sums` needs room for only one. */
INLINE Outcome by_rows(int size, Index columns, SparseProduct sparse, void *restrict sums, Modulus modulus) {
    Matrix right = sparse.product.right, out = sparse.product.out;
    if (sparse.lines.count != out.rows + 1) return OUT_OF_BOUNDS;
    for (Index row = 0, entry = 0; row < out.rows; row++) {
        memset(sums, 0, (size_t)(columns * sum_size(size)));
        for (Index end = end_of(&sparse, row); entry < end; entry++) {
            uint64_t column = index_at(sparse.indices, entry),
                     value = get(size, sparse.product.left.data, entry);
            if (column >= (uint64_t)right.rows) return OUT_OF_BOUNDS;
            ask_ahead(sparse.indices, entry, right.data, right.stride);
            add_multiple(size, sums, value, at(size, &right, (Index)column, 0), columns, &modulus);
        }
        write_row(size, sums, at(size, &out, row, 0), columns, &modulus);
    }
    return DONE;
}

INLINE Outcome add_by_columns(int size, Index columns, SparseProduct sparse, char *restrict sums,
                              Modulus modulus) {
    Matrix right = sparse.product.right;
    Index stride = columns * sum_size(size);
    if (sparse.lines.count != right.rows + 1) return OUT_OF_BOUNDS;
    for (Index column = 0, entry = 0; column < right.rows; column++)
        for (Index end = end_of(&sparse, column); entry < end; entry++) {
            uint64_t row = index_at(sparse.indices, entry),
                     value = get(size, sparse.product.left.data, entry);
            if (row >= (uint64_t)sparse.product.out.rows) return OUT_OF_BOUNDS;
            ask_ahead(sparse.indices, entry, sums, stride);
            add_multiple(size, sums + (Index)row * stride, value, at(size, &right, column, 0), columns,
                         &modulus);
        }
    return DONE;
}

/* A worker lists entries in an order that is kind to the cache. */
INLINE Outcome add_by_entries(int size, Index columns, SparseProduct sparse, char *restrict sums,
                              Modulus modulus) {
    Matrix right = sparse.product.right;
    Index stride = columns * sum_size(size);
    Indices down = sparse.across ? sparse.indices : sparse.lines,
            along = sparse.across ? sparse.lines : sparse.indices;
    for (Index entry = 0; entry < down.count; entry++) {
        uint64_t row = index_at(down, entry), column = index_at(along, entry),
                 value = get(size, sparse.product.left.data, entry);
        if (row >= (uint64_t)sparse.product.out.rows || column >= (uint64_t)right.rows) return OUT_OF_BOUNDS;
        add_multiple(size, sums + (Index)row * stride, value, at(size, &right, (Index)column, 0), columns,
                     &modulus);
    }
    return DONE;
}

INLINE Outcome multiply_by(int size, Index columns, const SparseProduct *sparse) {
    Modulus modulus = modulus_of(sparse->product.modulus);
    Matrix out = sparse->product.out;
    bool is_by_rows = sparse->is_compressed && !sparse->across;
    if (is_by_rows && columns == 1) { /* the sum can stay in a register */
        Wide wide;
        uint64_t narrow;
        return by_rows(size, 1, *sparse, size == 8 ? (void *)&wide : &narrow, modulus);
    }
    char *sums = calloc((size_t)((is_by_rows ? 1 : out.rows) * columns + 1), (size_t)sum_size(size));
    Outcome outcome = !sums                   ? NO_MEMORY
                      : is_by_rows            ? by_rows(size, columns, *sparse, sums, modulus)
                      : sparse->is_compressed ? add_by_columns(size, columns, *sparse, sums, modulus)
                                              : add_by_entries(size, columns, *sparse, sums, modulus);
    for (Index i = 0; outcome == DONE && !is_by_rows && i < out.rows; i++)
        write_row(size, sums + i * columns * sum_size(size), at(size, &out, i, 0), columns, &modulus);
    free(sums);
    return outcome;
}

Outcome multiply_sparse(const SparseProduct *sparse) {
    int size = sparse->product.size;
    Index columns = sparse->product.out.columns;
    return columns == 1 ? FOR_SIZE(size, multiply_by, 1, sparse)
                        : FOR_SIZE(size, multiply_by, columns, sparse);
}
