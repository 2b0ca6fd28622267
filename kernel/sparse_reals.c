/* A sparse matrix times a dense one, in doubles. The product is added to what `out` holds.

   SciPy is as fast for each entry. But it wants each entry's line in full, and a new array for each result.
 */

#include "sparse.h"

/* The rows of both dense matrices follow each other. */
INLINE double *row_at(const Matrix *matrix, uint64_t row, Index columns) {
    return (double *)matrix->data + row * (uint64_t)columns;
}

INLINE void add_row(double *restrict sums, double value, const double *restrict row, Index columns) {
    for (Index j = 0; j < columns; j++) sums[j] += value * row[j];
}

INLINE Outcome add_by_lines(Index columns, bool across, SparseProduct sparse) {
    Matrix along = across ? sparse.product.right : sparse.product.out;
    Matrix scattered = across ? sparse.product.out : sparse.product.right;
    const double *values = (const double *)sparse.product.left.data;
    if (sparse.lines.count != along.rows + 1) return OUT_OF_BOUNDS;
    for (Index line = 0, entry = 0; line < along.rows; line++) {
        double *own = row_at(&along, (uint64_t)line, columns),
               sum = 0; /* a vector's can stay in a register */
        for (Index end = end_of(&sparse, line); entry < end; entry++) {
            uint64_t index = index_at(sparse.indices, entry);
            if (index >= (uint64_t)scattered.rows) return OUT_OF_BOUNDS;
            if (across)
                add_row(row_at(&scattered, index, columns), values[entry], own, columns);
            else
                add_row(columns == 1 ? &sum : own, values[entry], row_at(&scattered, index, columns),
                        columns);
        }
        if (!across && columns == 1) *own += sum;
    }
    return DONE;
}

INLINE Outcome add_by_entries(Index columns, bool across, SparseProduct sparse) {
    Matrix right = sparse.product.right, out = sparse.product.out;
    const double *values = (const double *)sparse.product.left.data;
    for (Index entry = 0; entry < sparse.indices.count; entry++) {
        uint64_t line = index_at(sparse.lines, entry), index = index_at(sparse.indices, entry);
        uint64_t row = across ? index : line, column = across ? line : index;
        if (row >= (uint64_t)out.rows || column >= (uint64_t)right.rows) return OUT_OF_BOUNDS;
        add_row(row_at(&out, row, columns), values[entry], row_at(&right, column, columns), columns);
    }
    return DONE;
}

INLINE Outcome add_by(Index columns, SparseProduct sparse) {
    if (sparse.is_compressed)
        return sparse.across ? add_by_lines(columns, true, sparse) : add_by_lines(columns, false, sparse);
    return sparse.across ? add_by_entries(columns, true, sparse) : add_by_entries(columns, false, sparse);
}

/* A vector and the usual sizes get loops of their own, which are twice as fast. */
Outcome add_sparse_reals(const SparseProduct *given) {
    SparseProduct sparse = *given;
    if (sparse.product.out.columns == 1 && sparse.indices.size == 4) {
        if (sparse.lines.size == 2 && !sparse.is_compressed) return add_by(1, sparse);
        if (sparse.lines.size == 4 && sparse.is_compressed) return add_by(1, sparse);
    }
    return add_by(sparse.product.out.columns, sparse);
}
