/* Large products modulo a prime, as a few products of small digits. digit_planes.py has the mathematics, and
   makes the plan.

   The including file supplies Digit, Words (a vector of 32-bit words, each of which holds a few digits),
   Reals, TILE_ROWS, TILE_VECTORS, and multiply_add, which adds to each word the dot product of two words'
   digits. */

#include "modular.h"

enum {
    IN_WORD = 4 / sizeof(Digit),
    LANES = sizeof(Words) / 4,
    TILE_COLUMNS = TILE_VECTORS * LANES,
    TILE = TILE_ROWS * TILE_COLUMNS,
    STRIP = 16, /* rows of a panel that are turned into digits at once */
    BLOCK_ROWS = 16 * TILE_ROWS,
    BLOCK_COLUMNS = 1024,
};

_Static_assert(STRIP *TILE_COLUMNS <= LONGEST_RUN, "a strip must fit in Numbers");

/* Elements on their way to being digits: each is low + high · 2**32. */
typedef struct {
    double low[LONGEST_RUN], high[LONGEST_RUN];
} Numbers;

INLINE void set_number(int size, Numbers *numbers, Index index, uint64_t element, uint64_t highest,
                       uint64_t prime) {
    if (size < 8) {
        uint32_t narrow = (uint32_t)element;
        numbers->low[index] = (int32_t)(narrow - (narrow > (uint32_t)highest ? (uint32_t)prime : 0));
    } else {
        uint64_t centred = element - (prime & -((highest - element) >> 63));
        numbers->low[index] = (int32_t)centred;
        numbers->high[index] = (int32_t)((centred + 0x80000000) >> 32);
    }
}

INLINE void read_row(int size, const Matrix *row, uint64_t highest, uint64_t prime,
                     Numbers *restrict numbers) {
    Index count = row->columns;
    for (Index k = 0; k < count; k++) set_number(size, numbers, k, get(size, row->data, k), highest, prime);
    for (Index k = count; k % IN_WORD; k++) set_number(size, numbers, k, 0, highest, prime);
}

/* In the order in which a tile reads them: a word has a few rows of one column. */
INLINE void read_strip(int size, Matrix strip, uint64_t highest, uint64_t prime, Numbers *restrict numbers) {
    uint64_t room[STRIP * TILE_COLUMNS];
    if (strip.rows < STRIP || strip.columns < TILE_COLUMNS)
        strip = padded(size, strip, STRIP, TILE_COLUMNS, room);
    for (Index k = 0; k < STRIP; k += IN_WORD)
        for (Index j = 0; j < TILE_COLUMNS; j++)
            for (Index n = 0; n < IN_WORD; n++) {
                uint64_t element = get(size, at(size, &strip, k + n, 0), j);
                set_number(size, numbers, k * TILE_COLUMNS + j * IN_WORD + n, element, highest, prime);
            }
}

static void write_digits(const Numbers *numbers, Index count, bool is_wide, DigitRule rule,
                         Digit *restrict out) {
    double inverse = 1 / rule.divisor, offset = (rule.lowest + (rule.divisor - 1) / 2) * inverse;
    for (Index n = 0; n < count; n++) {
        double number = numbers->low[n] * rule.low;
        if (is_wide) number += numbers->high[n] * rule.high;
        double quotient = nearest(number * inverse - offset);
        out[n] = (Digit)(int32_t)(number * rule.of_number + quotient * rule.of_quotient);
    }
}

/* For each plane, `height` rows of `run` digits. */
static void cut_left(const Product *product, const Matrix *left, Index height, Index run, Digit *digits) {
    const Plan *plan = product->plan;
    uint64_t prime = product->modulus;
    Numbers numbers;
    for (Index i = 0; i < round_up(left->rows, TILE_ROWS); i++) {
        if (i + 2 < left->rows) prefetch(at(product->size, left, i + 2, 0), left->columns * product->size);
        if (i < left->rows) { /* the last row fills up the last tile */
            Matrix row = block(product->size, left, i, 0, 1, run);
            FOR_SIZE(product->size, read_row, &row, plan->highest_left, prime, &numbers);
        }
        for (int plane = 0; plane < plan->count; plane++)
            write_digits(&numbers, round_up(left->columns, IN_WORD), product->size == 8,
                         plan->planes[plane].left, digits + (plane * height + i) * run);
    }
}

/* For each panel of TILE_COLUMNS columns, and in it for each plane, `run` rows of digits. */
static void cut_right(const Product *product, const Matrix *right, Index run, Digit *digits) {
    const Plan *plan = product->plan;
    Numbers numbers;
    for (Index k = 0; k < right->rows; k += STRIP)
        for (Index j = 0; j < right->columns; j += TILE_COLUMNS) {
            Matrix strip = block(product->size, right, k, j, STRIP, TILE_COLUMNS);
            FOR_SIZE(product->size, read_strip, strip, plan->highest_right, product->modulus, &numbers);
            for (int plane = 0; plane < plan->count; plane++)
                write_digits(&numbers, STRIP * TILE_COLUMNS, product->size == 8, plan->planes[plane].right,
                             digits + j * plan->count * run + (plane * run + k) * TILE_COLUMNS);
        }
}

/* Nearly all of the time is spent here, with the sums in registers. */
__attribute__((noinline)) static void multiply_tile(const Digit *left, Index run, const Digit *right,
                                                    Index inner, int32_t *out) {
    Words sums[TILE_ROWS][TILE_VECTORS] = {0};
    for (Index k = 0; k < inner; k += IN_WORD) {
        Words columns[TILE_VECTORS];
        for (int v = 0; v < TILE_VECTORS; v++)
            memcpy(&columns[v], right + k * TILE_COLUMNS + v * LANES * IN_WORD, sizeof(Words));
        for (int i = 0; i < TILE_ROWS; i++) {
            uint32_t word;
            memcpy(&word, left + i * run + k, sizeof word);
            for (int v = 0; v < TILE_VECTORS; v++)
                sums[i][v] = multiply_add(sums[i][v], (Words){0} + word, columns[v]);
        }
    }
    for (int i = 0; i < TILE_ROWS; i++)
        for (int v = 0; v < TILE_VECTORS; v++) ((Words *)out)[i * TILE_VECTORS + v] = sums[i][v];
}

INLINE Reals as_reals(const int32_t *integers) {
    Reals reals = {0};
    for (int n = 0; n < LANES / 2; n++) reals[n] = integers[n];
    return reals;
}

INLINE void add_row(int size, char *restrict row, const char *terms, Index count, uint64_t prime) {
    for (Index j = 0; j < count; j++)
        put(size, row, j, added(size, get(size, row, j), get(size, terms, j), prime));
}

/* Puts a tile's sums, one for each plane, together, and adds that to `out`. A total for one piece of the
   weights is below 2**51: it has at most 16 sums of 31 bits, or 20 of 25. */
INLINE void join(int size, const Product *product, const int32_t *sums, Matrix out) {
    const Plan *plan = product->plan;
    const int pieces = (size + 1) / 2;
    double totals[4][TILE], inverse = 1 / (double)product->modulus;
    for (int n = 0; n < TILE; n += LANES) {
        Reals wholes[2] = {0}, total[4][2] = {0};
        for (int plane = 0; plane < plan->count; plane++)
            for (int half = 0; half < 2; half++) {
                Reals sum = as_reals(sums + plane * TILE + n + half * LANES / 2);
                wholes[half] += sum * plan->planes[plane].fraction;
                for (int piece = 0; piece < pieces; piece++)
                    total[piece][half] += sum * plan->planes[plane].weight.pieces[piece];
            }
        for (int half = 0; half < 2; half++)
            for (int piece = 0; piece < pieces; piece++) {
                Reals rest =
                    total[piece][half] - (wholes[half] + INTEGRAL - INTEGRAL) * plan->whole.pieces[piece];
                memcpy(&totals[piece][n + half * LANES / 2], &rest, sizeof rest);
            }
    }
    uint64_t prime = product->modulus, residues[TILE];
    for (int n = 0; n < TILE; n++) {
        uint64_t wrapped = 0;
        double total = 0;
        for (int piece = pieces - 1; piece >= 0; piece--) {
            wrapped = (wrapped << 16) + nearest_integer(totals[piece][n]);
            total = total * 0x1p16 + totals[piece][n];
        }
        put(size, residues, n, residue(size, wrapped, total * inverse, prime));
    }
    for (Index i = 0; i < out.rows; i++)
        add_row(size, at(size, &out, i, 0), (char *)residues + i * TILE_COLUMNS * size, out.columns, prime);
}

static void join_tile(const Product *product, const int32_t *sums, Matrix out) {
    FOR_SIZE(product->size, join, product, sums, out);
}

static bool prime_tiles(const Product *product) {
    const Matrix *left = &product->left, *right = &product->right;
    int size = product->size, planes = product->plan->count;
    Index run = round_up(least(product->plan->run, right->rows), STRIP);
    Index height = round_up(least(BLOCK_ROWS, left->rows), TILE_ROWS);
    Index width = round_up(least(BLOCK_COLUMNS, right->columns), TILE_COLUMNS);
    Digit *rows = allocate(planes * height * run * (Index)sizeof(Digit));
    Digit *panels = allocate(planes * width * run * (Index)sizeof(Digit));
    int32_t *sums = allocate(planes * height * TILE_COLUMNS * (Index)sizeof(int32_t));
    bool has_room = rows && panels && sums;

    clear(size, &product->out);
    for (Index k = 0; has_room && k < right->rows; k += product->plan->run)
        for (Index first = 0; first < right->columns; first += width) {
            Matrix b = block(size, right, k, first, product->plan->run, width);
            cut_right(product, &b, run, panels);
            for (Index top = 0; top < left->rows; top += height) {
                Matrix a = block(size, left, top, k, height, b.rows);
                cut_left(product, &a, height, run, rows);
                for (Index j = 0; j < b.columns; j += TILE_COLUMNS) {
                    for (int plane = 0; plane < planes; plane++)
                        for (Index i = 0; i < a.rows; i += TILE_ROWS)
                            multiply_tile(rows + (plane * height + i) * run, run,
                                          panels + (j * planes + plane * TILE_COLUMNS) * run, b.rows,
                                          sums + i * planes * TILE_COLUMNS + plane * TILE);
                    for (Index i = 0; i < a.rows; i += TILE_ROWS)
                        join_tile(product, sums + i * planes * TILE_COLUMNS,
                                  block(size, &product->out, top + i, first + j, TILE_ROWS, TILE_COLUMNS));
                }
            }
        }
    free(rows), free(panels), free(sums);
    return has_room;
}
