/* For x86 processors since 2013: digits of 16 bits, and maps that are looked up by shuffling bytes. */

#include "kernel.h"

#ifdef __x86_64__
#include "x86.h"

BEGIN_INSTRUCTIONS("avx2,fma,bmi2")

typedef int16_t Digit;
typedef uint32_t Words __attribute__((vector_size(32)));
typedef uint64_t Longs __attribute__((vector_size(32)));
typedef double Reals __attribute__((vector_size(32)));
enum { TILE_ROWS = 6, TILE_VECTORS = 2 };

INLINE Words multiply_add(Words sums, Words left, Words right) {
    return sums + (Words)_mm256_madd_epi16((__m256i)left, (__m256i)right);
}

INLINE Longs multiply_halves(Longs a, Longs b) { return (Longs)_mm256_mul_epu32((__m256i)a, (__m256i)b); }

#include "prime_dots.h"
#include "prime_sums.h"
#include "prime_tiles.h"

typedef uint8_t Bytes __attribute__((vector_size(32)));
enum { MAP_ROWS = 4, MAP_VECTORS = 2 };

/* The images of a byte's low nibble, and then those of its high one. */
typedef struct {
    Bytes parts[1];
} Map;

INLINE Map map_of(const uint8_t images[8]) {
    const Bytes nibbles = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15,
                           0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    Map map = {0};
    for (int bit = 0; bit < 4; bit++) {
        __m256i image =
            _mm256_set_m128i(_mm_set1_epi8((char)images[4 + bit]), _mm_set1_epi8((char)images[bit]));
        map.parts[0] ^= (Bytes)image & (Bytes)((nibbles >> bit & 1) == 1);
    }
    return map;
}

INLINE Bytes look_up(const __m128i *table, Bytes nibbles) {
    return (Bytes)_mm256_shuffle_epi8(_mm256_broadcastsi128_si256(*table), (__m256i)nibbles);
}

INLINE Bytes mapped(const Map *map, Bytes bytes) {
    const __m128i *tables = (const __m128i *)map->parts;
    return look_up(tables, bytes & 15) ^ look_up(tables + 1, bytes >> 4);
}

#include "binary.h"

END_INSTRUCTIONS

const PrimeMethods avx2_primes = {
    .dots = prime_dots,
    .sums = prime_sums,
    .tiles = prime_tiles,
    .digit_bits = 8 * sizeof(Digit),
    .tile_rows = TILE_ROWS,
    .tile_columns = TILE_COLUMNS,
};
const BinaryMethods avx2_binary = {.dots = binary_dots, .tiles = binary_tiles};
#endif
