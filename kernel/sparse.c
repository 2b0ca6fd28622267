/* A sparse matrix times a dense one, modulo a prime, in one pass over the entries.

   Waiting for scattered rows takes most of the time, so there is nothing here for vector instructions. Each entry of
   the product is summed in 64 bits, or 128 for elements of 8 bytes, and reduced once. */

#include "sparse.h"

#include "modular.h"

enum { BATCH = 512 };

static void read_indices(const Indices *indices, Index first, Index count, uint64_t *restrict out) {
    for (Index n = 0; n < count; n++)
        out[n] = indices->size == 4 ? get(4, indices->data, first + n) : get(8, indices->data, first + n);
}

/* The lines of a batch of entries, from `line` on. Counting the beginnings takes no branch that is hard to predict. */
static Index expand(const Indices *starts, Index line, Index first, Index count, uint64_t *restrict out) {
    uint64_t origin = get(starts->size, starts->data, 0) + (uint64_t)first;
    memset(out, 0, (size_t)count * sizeof *out);
    out[0] = (uint64_t)line;
    for (uint64_t start; line + 1 < starts->count; line++) {
        if ((start = get(starts->size, starts->data, line + 1) - origin) >= (uint64_t)count) break;
        out[start]++;
    }
    for (Index n = 1; n < count; n++) out[n] += out[n - 1];
    return line;
}

INLINE void add_term(int size, void *sums, Index index, uint64_t a, uint64_t b, const Modulus *modulus) {
    if (size == 8) {
        ((Wide *)sums)[index] = accumulated(((Wide *)sums)[index], (Wide)a * b, modulus);
    } else {
        uint64_t sum, carry = __builtin_add_overflow(((uint64_t *)sums)[index], a * b, &sum);
        ((uint64_t *)sums)[index] = sum + (modulus->word.value & -carry);
    }
}

INLINE Outcome multiply(int size, const SparseProduct *sparse, void *restrict sums) {
    Matrix right = sparse->product.right, out = sparse->product.out;
    Modulus modulus = modulus_of(sparse->product.modulus);
    uint64_t lines[BATCH], indices[BATCH];
    const uint64_t *rows = sparse->across ? indices : lines, *columns = sparse->across ? lines : indices;
    for (Index first = 0, line = 0; first < sparse->indices.count; first += BATCH) {
        Index count = least(BATCH, sparse->indices.count - first);
        const char *values = at(size, &sparse->product.left, 0, first);
        read_indices(&sparse->indices, first, count, indices);
        if (sparse->is_compressed)
            line = expand(&sparse->lines, line, first, count, lines);
        else
            read_indices(&sparse->lines, first, count, lines);
        for (Index n = 0; n < count; n++) {
            if (rows[n] >= (uint64_t)out.rows || columns[n] >= (uint64_t)right.rows) return OUT_OF_BOUNDS;
            const char *row = at(size, &right, (Index)columns[n], 0);
            if (out.columns == 1)
                add_term(size, sums, (Index)rows[n], get(size, values, n), get(size, row, 0), &modulus);
            else
                for (Index j = 0; j < out.columns; j++)
                    add_term(size, sums, (Index)rows[n] * out.columns + j, get(size, values, n), get(size, row, j), &modulus);
        }
    }
    for (Index i = 0, index = 0; i < out.rows; i++)
        for (Index j = 0; j < out.columns; j++, index++)
            put(size, at(size, &out, i, 0), j,
                size == 8 ? reduced(((Wide *)sums)[index], &modulus)
                          : times(((uint64_t *)sums)[index], modulus.one, modulus.prime));
    return DONE;
}

Outcome multiply_sparse(const SparseProduct *sparse) {
    const Product *product = &sparse->product;
    size_t entries = (size_t)(product->out.rows * product->out.columns);
    void *sums = calloc(entries + 1, product->size == 8 ? sizeof(Wide) : sizeof(uint64_t));
    if (!sums) return NO_MEMORY;
    Outcome outcome = FOR_SIZE(product->size, multiply, sparse, sums);
    free(sums);
    return outcome;
}
