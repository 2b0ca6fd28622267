#pragma once

#include "kernel.h"

/* Integers of 2, 4 or 8 bytes, in one row. None is negative. */
typedef struct {
    const char *data;
    Index count;
    int size;
} Indices;

/* Each entry lies in a line, at an index. Lines are the rows of the left factor, or with `across` its
   columns. */
typedef struct {
    Product product; /* whose left is one row, of the entries' values */
    Indices indices;
    Indices lines; /* each entry's, or if `is_compressed` where each begins and where the last ends */
    int is_compressed, across;
} SparseProduct;

typedef enum { DONE, NO_MEMORY, OUT_OF_BOUNDS } Outcome;

Outcome multiply_sparse(const SparseProduct *);
Outcome add_sparse_reals(const SparseProduct *);

INLINE uint64_t index_at(Indices indices, Index n) {
    return indices.size == 4   ? get(4, indices.data, n)
           : indices.size == 2 ? get(2, indices.data, n)
                               : get(8, indices.data, n);
}

/* The entry after the last of a compressed line. */
INLINE Index end_of(const SparseProduct *sparse, Index line) {
    uint64_t end = index_at(sparse->lines, line + 1) - index_at(sparse->lines, 0);
    return end < (uint64_t)sparse->indices.count ? (Index)end : sparse->indices.count;
}
