/* Products over GF(2**m), for m up to 16. An element's bits are the coefficients of a polynomial in x.

   Multiplying by a fixed element is linear over GF(2). So it is a map from a byte to a byte, or for elements
   of two bytes a 2×2 matrix of such maps, and the map of a sum is the exclusive or of the maps.

   The including file supplies Bytes (a vector), MAP_ROWS, MAP_VECTORS, Map, map_of, which makes one from the
   images of the eight bits, and mapped, which applies one to each byte. */

#include "kernel.h"

enum {
    VECTOR = sizeof(Bytes),
    PANEL = MAP_VECTORS * VECTOR, /* columns */
    MAP_RUN = 128,                /* rows of bytes, whose maps stay in the first cache */
    MAP_COLUMNS = 2048,
    MASK_RUN = 2048, /* bytes of a row */
    MASK_ROWS = 64,
    MASKS_TOGETHER = 4,
};

INLINE uint64_t times_x(uint64_t element, uint64_t polynomial) {
    uint64_t shifted = element << 1, reduced = shifted ^ polynomial;
    return reduced < shifted ? reduced : shifted;
}

INLINE Bytes load(const char *bytes) {
    Bytes vector;
    memcpy(&vector, bytes, VECTOR);
    return vector;
}

/* The sum of a vector's elements. */
INLINE uint64_t folded(int size, Bytes vector) {
    uint64_t words[VECTOR / 8], sum = 0;
    memcpy(words, &vector, VECTOR);
    for (int n = 0; n < VECTOR / 8; n++) sum ^= words[n];
    for (int bits = 32; bits >= 8 * size; bits /= 2) sum ^= sum >> bits;
    return sum & (size == 1 ? 0xFF : 0xFFFF);
}

/* Mask b has all ones in the elements that have bit b. Returns how many masks are needed, in whole groups. */
INLINE int write_masks(int size, const char *elements, Index count, char *restrict masks) {
    uint16_t any = 0;
    for (Index k = 0; k < count; k++) any |= (uint16_t)get(size, elements, k);
    int bits = 0;
    for (; any >> bits || bits % MASKS_TOGETHER; bits++, masks += MASK_RUN + VECTOR) {
        uint16_t bit = (uint16_t)(1 << bits);
        memset(masks + count * size, 0, VECTOR);
        for (Index k = 0; k < count; k++)
            put(size, masks, k, (uint16_t)get(size, elements, k) & bit ? 0xFFFF : 0);
    }
    return bits;
}

/* Σ x**b · (the sum of the elements that mask b picks), by Horner's rule. */
INLINE uint64_t masked_dot(int size, const char *row, Index bytes, const char *masks, int bits,
                           uint64_t polynomial) {
    Index whole = bytes / VECTOR * VECTOR;
    Bytes rest = {0};
    if (whole < bytes) memcpy(&rest, row + whole, (size_t)(bytes - whole));
    uint64_t total = 0;
    for (int lowest = bits - MASKS_TOGETHER; lowest >= 0; lowest -= MASKS_TOGETHER) {
        const char *group = masks + lowest * (MASK_RUN + VECTOR);
        Bytes sums[MASKS_TOGETHER];
        for (int b = 0; b < MASKS_TOGETHER; b++)
            sums[b] = rest & load(group + b * (MASK_RUN + VECTOR) + whole);
        for (Index k = 0; k < whole; k += VECTOR)
            for (int b = 0; b < MASKS_TOGETHER; b++)
                sums[b] ^= load(row + k) & load(group + b * (MASK_RUN + VECTOR) + k);
        for (int b = MASKS_TOGETHER - 1; b >= 0; b--)
            total = times_x(total, polynomial) ^ folded(size, sums[b]);
    }
    return total;
}

INLINE void masked_dots(int size, const Product *product, char *masks) {
    const Matrix *left = &product->left, *columns = &product->right;
    for (Index top = 0; top < left->rows; top += MASK_ROWS)
        for (Index k = 0; k < left->columns; k += MASK_RUN / size) {
            Matrix a = block(size, left, top, k, MASK_ROWS, MASK_RUN / size);
            for (Index j = 0; j < columns->rows; j++) {
                int bits = write_masks(size, at(size, columns, j, k), a.columns, masks);
                for (Index i = 0; i < a.rows; i++) {
                    char *out = at(size, &product->out, top + i, 0);
                    if (j == 0 && i + 1 < a.rows) prefetch(at(size, &a, i + 1, 0), a.columns * size);
                    uint64_t sum =
                        masked_dot(size, at(size, &a, i, 0), a.columns * size, masks, bits, product->modulus);
                    put(size, out, j, get(size, out, j) ^ sum);
                }
            }
        }
}

/* For a right factor with too few columns to fill a vector. */
static bool binary_dots(const Product *product) {
    char *masks = allocate(16 * (MASK_RUN + VECTOR));
    if (!masks) return false;
    clear(product->size, &product->out);
    product->size == 1 ? masked_dots(1, product, masks) : masked_dots(2, product, masks);
    free(masks);
    return true;
}

INLINE Map sum_of_maps(Map a, const Map *b) {
    for (size_t n = 0; n < sizeof a.parts / sizeof a.parts[0]; n++) a.parts[n] ^= b->parts[n];
    return a;
}

typedef struct {
    /* By a nibble's place in an element, its value, the byte of the product, and the byte that is mapped. */
    Map of_nibble[4][16][2][2];
    Map maps[MAP_RUN][MAP_ROWS];
    uint8_t panels[];
} Workspace;

static void tabulate(int size, uint64_t polynomial, Workspace *space) {
    uint16_t powers[32] = {1};
    for (int n = 1; n < 16 * size; n++) powers[n] = (uint16_t)times_x(powers[n - 1], polynomial);
    for (int to = 0; to < size; to++)
        for (int from = 0; from < size; from++)
            for (int bit = 0; bit < 8 * size; bit++) {
                uint8_t images[8];
                for (int n = 0; n < 8; n++) images[n] = (uint8_t)(powers[bit + 8 * from + n] >> 8 * to);
                Map map = map_of(images), (*table)[2][2] = space->of_nibble[bit / 4];
                memset(&table[0][to][from], 0, sizeof map);
                for (int lower = 0, value = 1 << bit % 4; lower < value; lower++)
                    table[value + lower][to][from] = sum_of_maps(table[lower][to][from], &map);
            }
}

INLINE void write_maps(int size, Matrix left, Workspace *restrict space) {
    for (Index i = 0; i < left.rows; i++)
        for (Index k = 0; k < left.columns; k++) {
            uint64_t element = get(size, at(size, &left, i, 0), k);
            for (int to = 0; to < size; to++)
                for (int from = 0; from < size; from++) {
                    Map map = space->of_nibble[0][element & 15][to][from];
                    for (int place = 1; place < 2 * size; place++)
                        map = sum_of_maps(map, &space->of_nibble[place][element >> 4 * place & 15][to][from]);
                    space->maps[k * size + from][i * size + to] = map;
                }
        }
}

/* In a panel, each of an element's bytes has a row of its own. */
INLINE void write_panels(int size, Matrix right, uint8_t *restrict panels) {
    for (Index k = 0; k < right.rows; k++)
        for (Index j = 0; j < right.columns; j += PANEL) {
            uint16_t room[PANEL];
            Matrix row = block(size, &right, k, j, 1, PANEL);
            const char *elements = row.columns < PANEL ? padded(size, row, 1, PANEL, room).data : row.data;
            uint8_t *out = panels + (j * right.rows + k * PANEL) * size;
            for (int from = 0; from < size; from++)
                for (int n = 0; n < PANEL; n++) out[from * PANEL + n] = (uint8_t)elements[n * size + from];
        }
}

/* Adds so many `rows` of bytes to `out`. */
INLINE void map_panel(int size, int rows, const Workspace *space, const uint8_t *panel, Index inner,
                      Matrix out) {
    Bytes sums[MAP_ROWS][MAP_VECTORS] = {0};
    for (Index k = 0; k < inner; k++)
        for (int i = 0; i < rows; i++)
            for (int v = 0; v < MAP_VECTORS; v++)
                sums[i][v] ^= mapped(&space->maps[k][i], load((const char *)panel + k * PANEL + v * VECTOR));
    uint8_t bytes[MAP_ROWS][PANEL];
    for (int i = 0; i < rows; i++)
        for (int v = 0; v < MAP_VECTORS; v++) memcpy(&bytes[i][v * VECTOR], &sums[i][v], VECTOR);
    for (Index i = 0; i < out.rows; i++) {
        char *restrict row = at(size, &out, i, 0);
        for (Index j = 0; j < out.columns; j++) {
            uint64_t high = size == 2 ? bytes[i * 2 + 1][j] : 0;
            put(size, row, j, get(size, row, j) ^ bytes[i * size][j] ^ high << 8);
        }
    }
}

INLINE void map_panels(int size, const Product *product, Workspace *space) {
    const Matrix *left = &product->left, *right = &product->right;
    for (Index k = 0; k < right->rows; k += MAP_RUN / size)
        for (Index first = 0; first < right->columns; first += MAP_COLUMNS) {
            Matrix b = block(size, right, k, first, MAP_RUN / size, MAP_COLUMNS);
            write_panels(size, b, space->panels);
            for (Index top = 0, height; top < left->rows; top += height) {
                height = left->rows - top >= MAP_ROWS / size ? MAP_ROWS / size : 1;
                write_maps(size, block(size, left, top, k, height, b.rows), space);
                for (Index j = 0; j < b.columns; j += PANEL) {
                    const uint8_t *panel = space->panels + j * b.rows * size;
                    Matrix out = block(size, &product->out, top, first + j, height, PANEL);
                    if (height == 1)
                        map_panel(size, size, space, panel, b.rows * size, out);
                    else
                        map_panel(size, MAP_ROWS, space, panel, b.rows * size, out);
                }
            }
        }
}

static bool binary_tiles(const Product *product) {
    Index width = round_up(least(MAP_COLUMNS, product->right.columns), PANEL);
    Workspace *space =
        allocate((Index)sizeof *space + least(MAP_RUN, product->right.rows * product->size) * width);
    if (!space) return false;
    tabulate(product->size, product->modulus, space);
    clear(product->size, &product->out);
    product->size == 1 ? map_panels(1, product, space) : map_panels(2, product, space);
    free(space);
    return true;
}
