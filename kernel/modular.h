/* Single numbers modulo a prime below 2**63, with no division. */

#pragma once

#include "kernel.h"

/* For a number between −prime and prime, in two's complement. Elements of up to two bytes need only 32 bits
   of it, and twice as many of those fit in a vector. */
INLINE uint64_t lifted(int size, uint64_t number, uint64_t prime) {
    if (size > 2) return number + (prime & -(number >> 63));
    return (uint32_t)number + ((uint32_t)prime & -((uint32_t)number >> 31));
}

INLINE uint64_t added(int size, uint64_t a, uint64_t b, uint64_t prime) {
    return lifted(size, a + b - prime, prime);
}

/* Doubles near this one have no fraction, and their lowest bits are those of an integer. So adding it rounds
   and converts at once, in any vector unit. These three hold for numbers within 2**51 of zero. */
#define INTEGRAL 0x1.8p52
#define INTEGRAL_BITS UINT64_C(0x4338000000000000)

typedef union {
    double real;
    uint64_t bits;
} Bits;

INLINE double nearest(double number) { return number + INTEGRAL - INTEGRAL; }

INLINE uint64_t nearest_integer(double number) {
    return (Bits){.real = number + INTEGRAL}.bits - INTEGRAL_BITS;
}

INLINE double as_double(uint64_t number) { return (Bits){.bits = number + INTEGRAL_BITS}.real - INTEGRAL; }

/* Of a number that is known modulo 2**64, and whose quotient by the prime is known to within 1/4.
   What the nearest multiple leaves is smaller than the prime, so 64 bits of it are all of it. */
INLINE uint64_t residue(int size, uint64_t wrapped, double quotient, uint64_t prime) {
    uint64_t multiple = nearest_integer(quotient);
    return lifted(size, wrapped - (size > 2 ? multiple * prime : (uint32_t)multiple * (uint32_t)prime),
                  prime);
}

/* A fixed factor, with its share of the prime in units of 2**−64 (Shoup's method). */
typedef struct {
    uint64_t value, share;
} Factor;

typedef struct {
    uint64_t prime;
    Factor one, word;   /* 1 and 2**64 */
    uint64_t two_words; /* 2**128 */
} Modulus;

INLINE Factor factor_of(uint64_t value, uint64_t prime) {
    return (Factor){.value = value, .share = (uint64_t)(((Wide)value << 64) / prime)};
}

INLINE uint64_t times(uint64_t number, Factor factor, uint64_t prime) {
    uint64_t quotient = (uint64_t)((Wide)number * factor.share >> 64); /* or one less than it */
    return lifted(8, number * factor.value - quotient * prime - prime, prime);
}

INLINE Modulus modulus_of(uint64_t prime) {
    Factor word = factor_of(-prime % prime, prime);
    return (Modulus){prime, factor_of(1, prime), word, times(word.value, word, prime)};
}

INLINE uint64_t reduced(Wide number, const Modulus *modulus) {
    uint64_t prime = modulus->prime, high = times((uint64_t)(number >> 64), modulus->word, prime);
    return added(8, high, times((uint64_t)number, modulus->one, prime), prime);
}

/* A carry is put back as what it is worth. The term, of at most four products, leaves room for that. */
INLINE Wide accumulated(Wide sum, Wide term, const Modulus *modulus) {
    uint64_t carry = __builtin_add_overflow(sum, term, &sum);
    return sum + (modulus->two_words & -carry);
}
