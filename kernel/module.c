/* Matrix products, as the module lcsud.coding.numbers.arithmetic._kernel.

   The exact methods are written once, in prime_dots.h, prime_sums.h, prime_tiles.h and binary.h. Each of
   portable.c, avx2.c, avx512.c and gfni.c supplies the few operations that need its own instructions, and
   includes them. Those for doubles are in reals.c. Which method suits a product is decided in Python, by
   compiled.py and thin.py. This file checks the arguments, so that none can reach outside its buffer, and
   lets go of the interpreter's lock. Nothing is kept between calls. */

#include <Python.h>

#include "sparse.h"

typedef struct {
    const char *name;
    const PrimeMethods *primes;
    const BinaryMethods *binary;
    const RealMethods *reals;
} InstructionSet;

/* Each needs all that those before it need. */
static const InstructionSet SETS[] = {
    {"portable", &portable_primes, &portable_binary, NULL},
#ifdef __x86_64__
    {"avx2", &avx2_primes, &avx2_binary, &avx2_reals},
    {"avx512", &avx512_primes, &avx2_binary, &avx2_reals},
    {"avx512-gfni", &avx512_primes, &gfni_binary, &avx2_reals},
#endif
};

static int usable_sets(void) {
#if defined(__x86_64__) && !defined(EMULATE)
#define HAS __builtin_cpu_supports /* which also asks whether the system saves the registers */
    if (!(HAS("avx2") && HAS("fma") && HAS("bmi2"))) return 1;
    if (!(HAS("avx512f") && HAS("avx512bw") && HAS("avx512dq") && HAS("avx512vl") && HAS("avx512vnni")))
        return 2;
    if (!HAS("gfni")) return 3;
#endif
    return sizeof SETS / sizeof SETS[0];
}

static bool require(bool holds, const char *otherwise) {
    if (!holds) PyErr_SetString(PyExc_ValueError, otherwise);
    return holds;
}

/* The buffers of one call, which are let go together. */
typedef struct {
    Py_buffer views[MOST_MIXED + 2];
    int count;
} Buffers;

static void release(Buffers *buffers) {
    while (buffers->count) PyBuffer_Release(&buffers->views[--buffers->count]);
}

/* An array of one dimension is taken as one row. */
static bool read_matrix(PyObject *array, int flags, Buffers *buffers, Matrix *matrix, int *size) {
    Py_buffer *view = &buffers->views[buffers->count];
    if (PyObject_GetBuffer(array, view, PyBUF_STRIDES | flags)) return false;
    buffers->count++;
    int last = view->ndim - 1;
    Index bytes = view->itemsize;
    if (!require(last == 0 || last == 1, "an array must have one or two dimensions") ||
        !require(bytes == 1 || bytes == 2 || bytes == 4 || bytes == 8,
                 "elements must have 1, 2, 4 or 8 bytes"))
        return false;
    *size = (int)bytes;
    *matrix = (Matrix){.data = view->buf, .rows = last ? view->shape[0] : 1, .columns = view->shape[last]};
    matrix->stride = matrix->rows > 1 ? view->strides[0] : 0;
    bool is_aligned = ((uintptr_t)matrix->data | (uintptr_t)matrix->stride) % (size_t)bytes == 0;
    return require(!view->len || (is_aligned && (matrix->columns == 1 || view->strides[last] == bytes)),
                   "an array's rows must be aligned and contiguous");
}

static bool read_doubles(PyObject *array, int flags, Buffers *buffers, Matrix *matrix) {
    int size;
    return read_matrix(array, flags, buffers, matrix, &size) && require(size == 8, "floats must be doubles");
}

static bool read_product(PyObject *left, PyObject *right, PyObject *out, Buffers *buffers, Product *product) {
    int out_size;
    return read_matrix(left, 0, buffers, &product->left, &product->size) &&
           read_matrix(right, 0, buffers, &product->right, &product->right_size) &&
           read_matrix(out, PyBUF_WRITABLE, buffers, &product->out, &out_size) &&
           require(product->right_size == product->size && out_size == product->size,
                   "elements must be of one size");
}

static bool is_packed(const Matrix *doubles) {
    return doubles->rows <= 1 || !doubles->columns || doubles->stride == 8 * doubles->columns;
}

static bool is_modulus(uint64_t modulus) {
    return require(modulus >= 2 && modulus >> 63 == 0, "the modulus is out of range");
}

/* Both factors and the product are doubles, except that the piece holds the named type. */
static bool read_real_product(PyObject *left, PyObject *right, PyObject *out, const char *type,
                              bool piece_is_left, Buffers *buffers, Product *product) {
    static const char *const NAMES[] = {"int8", "uint8", "int16", "uint16", "int32", "float64"};
    int left_size, entry = 0;
    while (entry <= DOUBLE && strcmp(NAMES[entry], type)) entry++;
    product->entry = (Entry)entry;
    return require(entry <= DOUBLE, "a piece cannot hold this type") &&
           read_matrix(left, 0, buffers, &product->left, &left_size) &&
           read_matrix(right, 0, buffers, &product->right, &product->right_size) &&
           read_matrix(out, PyBUF_WRITABLE, buffers, &product->out, &product->size) &&
           require(left_size == (piece_is_left ? entry_size(product->entry) : 8) &&
                       product->right_size == (piece_is_left ? 8 : entry_size(product->entry)) &&
                       product->size == 8,
                   "the elements are not of the sizes that their types have");
}

static bool read_indices(PyObject *array, Buffers *buffers, Indices *indices) {
    Matrix row;
    if (!read_matrix(array, 0, buffers, &row, &indices->size)) return false;
    indices->data = row.data, indices->count = row.columns;
    return require(row.rows == 1 && indices->size >= 2, "indices must be one row of 2, 4 or 8 bytes each");
}

static bool read_rule(PyObject *tuple, DigitRule *rule) {
    return PyArg_Parse(tuple, "(dddddd)", &rule->low, &rule->high, &rule->divisor, &rule->lowest,
                       &rule->of_number, &rule->of_quotient);
}

static Weight in_pieces(uint64_t number) {
    Weight weight;
    for (int n = 0; n < 4; n++) weight.pieces[n] = (double)(number >> 16 * n & 0xFFFF);
    return weight;
}

static bool read_plan(PyObject *tuple, Plan *plan) {
    PyObject *planes, *left, *right;
    unsigned long long whole, weight;
    if (!PyArg_Parse(tuple, "(nKKKO!)", &plan->run, &plan->highest_left, &plan->highest_right, &whole,
                     &PyTuple_Type, &planes) ||
        !require(0 < plan->run && plan->run <= LONGEST_RUN && PyTuple_Size(planes) <= MOST_PLANES,
                 "the plan's run, or its number of planes, is out of range"))
        return false;
    plan->whole = in_pieces(whole);
    plan->count = (int)PyTuple_Size(planes);
    for (int n = 0; n < plan->count; n++) {
        Plane *plane = &plan->planes[n];
        if (!PyArg_ParseTuple(PyTuple_GetItem(planes, n), "OOdK", &left, &right, &plane->fraction, &weight) ||
            !read_rule(left, &plane->left) || !read_rule(right, &plane->right))
            return false;
        plane->weight = in_pieces(weight);
    }
    return true;
}

static const InstructionSet *set_named(const char *name) {
    for (const InstructionSet *set = SETS; set < SETS + usable_sets(); set++)
        if (!strcmp(set->name, name)) return set;
    return NULL;
}

static Method *exact_method(const InstructionSet *set, const char *name) {
    if (!set) return NULL;
    if (!strcmp(name, "prime dots")) return set->primes->dots;
    if (!strcmp(name, "prime sums")) return set->primes->sums;
    if (!strcmp(name, "prime tiles")) return set->primes->tiles;
    if (!strcmp(name, "binary dots")) return set->binary->dots;
    if (!strcmp(name, "binary tiles")) return set->binary->tiles;
    return NULL;
}

static Method *real_method(const InstructionSet *set, const char *name) {
    if (!set || !set->reals) return NULL;
    if (!strcmp(name, "dots")) return set->reals->dots;
    if (!strcmp(name, "sums")) return set->reals->sums;
    if (!strcmp(name, "tiles")) return set->reals->tiles;
    return NULL;
}

static bool shapes_fit(const Product *product, bool right_is_transposed) {
    const Matrix *left = &product->left, *right = &product->right, *out = &product->out;
    Index inner = right_is_transposed ? right->columns : right->rows;
    Index columns = right_is_transposed ? right->rows : right->columns;
    Index bands = product->band && inner ? (inner - 1) / product->band + 1 : 1;
    return left->columns == inner && out->rows % bands == 0 && out->rows / bands == left->rows &&
           out->columns == columns && out->rows && inner && columns;
}

static bool run(Method *method, const Product *product, bool right_is_transposed, int threads) {
    if (!require(threads > 0, "there must be a thread") ||
        !require(shapes_fit(product, right_is_transposed), "the shapes are empty, or do not fit"))
        return false;
    PyThreadState *state = PyEval_SaveThread();
    bool succeeded = multiply_in_threads(method, product, right_is_transposed, threads);
    PyEval_RestoreThread(state);
    if (!succeeded) PyErr_NoMemory();
    return succeeded;
}

static PyObject *multiply(PyObject *Py_UNUSED(module), PyObject *arguments) {
    const char *instructions, *name;
    unsigned long long modulus;
    PyObject *left, *right, *out, *given_plan;
    int threads;
    if (!PyArg_ParseTuple(arguments, "ssKOOOOi", &instructions, &name, &modulus, &given_plan, &left, &right,
                          &out, &threads))
        return NULL;
    Method *method = exact_method(set_named(instructions), name);
    Plan plan;
    Product product = {.modulus = modulus, .plan = &plan};
    Buffers buffers = {.count = 0};
    bool succeeded = require(method, "this processor has no such method") &&
                     (strcmp(name, "prime tiles") || read_plan(given_plan, &plan)) &&
                     read_product(left, right, out, &buffers, &product) && is_modulus(modulus) &&
                     require(product.size <= 2 || !strstr(name, "binary"),
                             "binary fields have elements of 1 or 2 bytes") &&
                     run(method, &product, strstr(name, "dots"), threads);
    release(&buffers);
    return succeeded ? Py_NewRef(Py_None) : NULL;
}

static PyObject *multiply_reals(PyObject *Py_UNUSED(module), PyObject *arguments) {
    const char *instructions, *name, *type;
    PyObject *left, *right, *out;
    int threads;
    Product product = {0};
    if (!PyArg_ParseTuple(arguments, "sssOOOi|n", &instructions, &name, &type, &left, &right, &out, &threads,
                          &product.band))
        return NULL;
    Method *method = real_method(set_named(instructions), name);
    Buffers buffers = {.count = 0};
    bool succeeded = require(method, "this processor has no such method") &&
                     read_real_product(left, right, out, type, strcmp(name, "sums"), &buffers, &product) &&
                     require(product.entry == DOUBLE || strcmp(name, "tiles"), "tiles take only doubles") &&
                     require(!product.band || (product.band > 0 && threads == 1 && !strcmp(name, "sums")),
                             "only sums in one thread have bands") &&
                     run(method, &product, !strcmp(name, "dots"), threads);
    release(&buffers);
    return succeeded ? Py_NewRef(Py_None) : NULL;
}

static PyObject *multiply_lines(PyObject *Py_UNUSED(module), PyObject *arguments) {
    unsigned long long prime;
    PyObject *lines, *indices, *values, *right, *out;
    SparseProduct sparse = {0};
    if (!PyArg_ParseTuple(arguments, "KOpOOpOO", &prime, &lines, &sparse.is_compressed, &indices, &values,
                          &sparse.across, &right, &out))
        return NULL;
    Product *product = &sparse.product;
    product->modulus = prime;
    Buffers buffers = {.count = 0};
    bool succeeded = false;
    if (read_product(values, right, out, &buffers, product) &&
        (prime ? is_modulus(prime)
               : require(product->size == 8 && is_packed(&product->right) && is_packed(&product->out),
                         "floats must be doubles, in rows that follow each other")) &&
        read_indices(indices, &buffers, &sparse.indices) && read_indices(lines, &buffers, &sparse.lines) &&
        require(!prime || sparse.indices.count <= UINT32_MAX, "there are too many entries for one call") &&
        require(product->left.rows == 1 && product->left.columns == sparse.indices.count &&
                    (sparse.is_compressed ? sparse.lines.count > 0
                                          : sparse.lines.count == sparse.indices.count) &&
                    product->right.columns == product->out.columns,
                "the shapes do not fit")) {
        PyThreadState *state = PyEval_SaveThread();
        Outcome outcome = prime ? multiply_sparse(&sparse) : add_sparse_reals(&sparse);
        PyEval_RestoreThread(state);
        if (outcome == NO_MEMORY) PyErr_NoMemory();
        succeeded = require(outcome != OUT_OF_BOUNDS, "an entry lies outside the matrix") && outcome == DONE;
    }
    release(&buffers);
    return succeeded ? Py_NewRef(Py_None) : NULL;
}

static PyObject *mix_reals(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *given_weights, *given_arrays, *given_out;
    if (!PyArg_ParseTuple(arguments, "OO!O", &given_weights, &PyTuple_Type, &given_arrays, &given_out))
        return NULL;
    Index count = PyTuple_Size(given_arrays);
    Matrix weights, out, row;
    const double *arrays[MOST_MIXED];
    Buffers buffers = {.count = 0};
    bool succeeded = require(0 < count && count <= MOST_MIXED, "there are no arrays, or too many") &&
                     read_doubles(given_weights, 0, &buffers, &weights) &&
                     read_doubles(given_out, PyBUF_WRITABLE, &buffers, &out) &&
                     require(weights.rows == out.rows && weights.columns == count, "the shapes do not fit");
    for (Index n = 0; succeeded && n < count; n++) {
        succeeded = read_doubles(PyTuple_GetItem(given_arrays, n), 0, &buffers, &row) &&
                    require(row.rows == 1 && row.columns == out.columns, "the shapes do not fit");
        arrays[n] = succeeded ? (const double *)row.data : NULL;
    }
    if (succeeded) {
        PyThreadState *state = PyEval_SaveThread();
        mix(&weights, arrays, &out);
        PyEval_RestoreThread(state);
    }
    release(&buffers);
    return succeeded ? Py_NewRef(Py_None) : NULL;
}

static PyObject *instruction_sets(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(arguments)) {
    PyObject *sets = PyList_New(usable_sets());
    for (int n = 0; sets && n < usable_sets(); n++) {
        const PrimeMethods *primes = SETS[n].primes;
        PyObject *set = Py_BuildValue("siiiO", SETS[n].name, primes->digit_bits, primes->tile_rows,
                                      primes->tile_columns, SETS[n].reals ? Py_True : Py_False);
        if (!set || PyList_SetItem(sets, n, set)) Py_CLEAR(sets);
    }
    return sets;
}

/* _kernel.pyi says what they take. */
static PyMethodDef FUNCTIONS[] = {
    {"instruction_sets", instruction_sets, METH_NOARGS, NULL}, {"multiply", multiply, METH_VARARGS, NULL},
    {"multiply_reals", multiply_reals, METH_VARARGS, NULL},    {"mix_reals", mix_reals, METH_VARARGS, NULL},
    {"multiply_lines", multiply_lines, METH_VARARGS, NULL},    {0},
};

static PyModuleDef_Slot SLOTS[] = {
#ifdef Py_GIL_DISABLED
    {Py_mod_gil, Py_MOD_GIL_NOT_USED},
#endif
    {0},
};

static PyModuleDef MODULE = {PyModuleDef_HEAD_INIT, .m_name = "_kernel", .m_methods = FUNCTIONS,
                             .m_slots = SLOTS};

PyMODINIT_FUNC PyInit__kernel(void) { return PyModuleDef_Init(&MODULE); }
