/* For any processor. The compiler makes what it can of vectors of 16 bytes.

   There are no tiles modulo a prime: without an instruction for digits, BLAS is several times as fast. */

#include "kernel.h"

typedef uint64_t Longs __attribute__((vector_size(16)));
typedef double Reals __attribute__((vector_size(16)));

INLINE Longs multiply_halves(Longs a, Longs b) { return (a & 0xFFFFFFFF) * (b & 0xFFFFFFFF); }

#include "prime_dots.h"
#include "prime_sums.h"

typedef uint8_t Bytes __attribute__((vector_size(16)));
enum { MAP_ROWS = 4, MAP_VECTORS = 1 };

/* The image of each bit, in every lane. */
typedef struct {
    Bytes parts[8];
} Map;

INLINE Map map_of(const uint8_t images[8]) {
    Map map;
    for (int bit = 0; bit < 8; bit++) map.parts[bit] = (Bytes){0} + images[bit];
    return map;
}

INLINE Bytes mapped(const Map *map, Bytes bytes) {
    Bytes sum = {0};
    for (int bit = 7; bit >= 0; bit--, bytes += bytes) sum ^= map->parts[bit] & (Bytes)(bytes > 127);
    return sum;
}

#include "binary.h"

const PrimeMethods portable_primes = {.dots = prime_dots, .sums = prime_sums};
const BinaryMethods portable_binary = {.dots = binary_dots, .tiles = binary_tiles};
