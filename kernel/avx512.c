/* For AVX-512 with VNNI: digits of 8 bits, of which the left factor's have no sign. */

#include "kernel.h"

#ifdef __x86_64__
#include "x86.h"

BEGIN_INSTRUCTIONS("avx2,fma,bmi2,avx512f,avx512bw,avx512dq,avx512vl,avx512vnni")

typedef uint8_t Digit;
typedef uint32_t Words __attribute__((vector_size(64)));
typedef uint64_t Longs __attribute__((vector_size(64)));
typedef double Reals __attribute__((vector_size(64)));
enum { TILE_ROWS = 6, TILE_VECTORS = 4 };

INLINE Words multiply_add(Words sums, Words left, Words right) {
    return (Words)_mm512_dpbusd_epi32((__m512i)sums, (__m512i)left, (__m512i)right);
}

INLINE Longs multiply_halves(Longs a, Longs b) { return (Longs)_mm512_mul_epu32((__m512i)a, (__m512i)b); }

#include "prime_dots.h"
#include "prime_sums.h"
#include "prime_tiles.h"

END_INSTRUCTIONS

const PrimeMethods avx512_primes = {
    .dots = prime_dots,
    .sums = prime_sums,
    .tiles = prime_tiles,
    .digit_bits = 8 * sizeof(Digit),
    .tile_rows = TILE_ROWS,
    .tile_columns = TILE_COLUMNS,
};
#endif
