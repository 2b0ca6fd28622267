#pragma once

#include "kernel.h"

/* Signed integers of 4 or 8 bytes, in one row. */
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
