/* For AVX-512 with GFNI, where one instruction applies a map to 64 bytes. */

#include "kernel.h"

#ifdef __x86_64__
#include "x86.h"

BEGIN_INSTRUCTIONS("avx2,bmi2,avx512f,avx512bw,avx512dq,avx512vl,gfni")

typedef uint8_t Bytes __attribute__((vector_size(64)));
enum { MAP_ROWS = 8, MAP_VECTORS = 2 };

/* An 8×8 matrix of bits. Its highest byte says which of a byte's bits add up to the lowest of the image. */
typedef struct {
    uint64_t parts[1];
} Map;

INLINE Map map_of(const uint8_t images[8]) {
    Map map = {0};
    for (int from = 0; from < 8; from++)
        for (int to = 0; to < 8; to++)
            map.parts[0] |= (uint64_t)(images[from] >> to & 1) << (8 * (7 - to) + from);
    return map;
}

INLINE Bytes mapped(const Map *map, Bytes bytes) {
    __m512i matrix = _mm512_set1_epi64((long long)map->parts[0]);
#if defined(__clang__) && !defined(EMULATE)
    /* Keep it in a register. Before 20, LLVM encodes this instruction's broadcast from memory wrongly. */
    __asm__("" : "+v"(matrix));
#endif
    return (Bytes)_mm512_gf2p8affine_epi64_epi8((__m512i)bytes, matrix, 0);
}

#include "binary.h"

END_INSTRUCTIONS

const BinaryMethods gfni_binary = {.dots = binary_dots, .tiles = binary_tiles};
#endif
