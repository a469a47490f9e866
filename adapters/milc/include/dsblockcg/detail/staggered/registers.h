/* SIMD registers, and the parts of them that hold an orbit. This is all that differs between instruction
 * sets. SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_STAGGERED_REGISTERS_H
#define DSBLOCKCG_DETAIL_STAGGERED_REGISTERS_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#ifdef __AVX512F__
#include <immintrin.h>
#endif

/* A register has so many blocks of 16 bytes. A test may ask for another width than the machine has. */
#ifndef STAGGERED_BLOCKS
#if defined(__AVX512F__)
#define STAGGERED_BLOCKS 4
#elif defined(__AVX__)
#define STAGGERED_BLOCKS 2
#else
#define STAGGERED_BLOCKS 1
#endif
#endif

/* Lists f(lane, x) for the lanes of an orbit, which has at most eight, or of a whole register. */
#define STAGGERED_LANES_2(f, x) f(0, x), f(1, x)
#define STAGGERED_LANES_4(f, x) STAGGERED_LANES_2(f, x), f(2, x), f(3, x)
#define STAGGERED_LANES_8(f, x) STAGGERED_LANES_4(f, x), f(4, x), f(5, x), f(6, x), f(7, x)
#define STAGGERED_LANES_16(f, x)                                                                             \
    STAGGERED_LANES_8(f, x), f(8, x), f(9, x), f(10, x), f(11, x), f(12, x), f(13, x), f(14, x), f(15, x)
#if STAGGERED_BLOCKS == 1
#define FLOAT_LANES STAGGERED_LANES_4
#define FLOAT_REGISTER_LANES STAGGERED_LANES_4
#define DOUBLE_LANES STAGGERED_LANES_2
#elif STAGGERED_BLOCKS == 2
#define FLOAT_LANES STAGGERED_LANES_8
#define FLOAT_REGISTER_LANES STAGGERED_LANES_8
#define DOUBLE_LANES STAGGERED_LANES_4
#else
#define FLOAT_LANES STAGGERED_LANES_8
#define FLOAT_REGISTER_LANES STAGGERED_LANES_16
#define DOUBLE_LANES STAGGERED_LANES_8
#endif

enum { REGISTER_BYTES = 16 * STAGGERED_BLOCKS };

typedef float floats __attribute__((vector_size(REGISTER_BYTES), may_alias));
typedef double doubles __attribute__((vector_size(REGISTER_BYTES), may_alias));
typedef float float_orbit __attribute__((vector_size(STAGGERED_BLOCKS == 1 ? 16 : 32), may_alias));
typedef int32_t indices_in_single __attribute__((vector_size(sizeof(float_orbit))));
typedef int64_t indices_in_double __attribute__((vector_size(sizeof(doubles))));

#define STAGGERED_INLINE static inline __attribute__((always_inline))

/* Makes the assignment for k from 0 to 5, the numbers of a vector. With a loop, GCC may keep the vector in
 * memory, which halves the speed. */
#define STAGGERED_WITH_K(value, ...)                                                                         \
    do {                                                                                                     \
        enum { k = (value) };                                                                                \
        __VA_ARGS__;                                                                                         \
    } while (0)
#define FOR_EACH_REAL(...)                                                                                   \
    do {                                                                                                     \
        STAGGERED_WITH_K(0, __VA_ARGS__);                                                                    \
        STAGGERED_WITH_K(1, __VA_ARGS__);                                                                    \
        STAGGERED_WITH_K(2, __VA_ARGS__);                                                                    \
        STAGGERED_WITH_K(3, __VA_ARGS__);                                                                    \
        STAGGERED_WITH_K(4, __VA_ARGS__);                                                                    \
        STAGGERED_WITH_K(5, __VA_ARGS__);                                                                    \
    } while (0)

/* Holds an x86 compiler to the order of the source. It would load a number again for each use, and finish one
 * sum before it begins the next, which is a sixth slower. */
#if (STAGGERED_BLOCKS == 4 && defined(__AVX512F__)) || (STAGGERED_BLOCKS == 2 && defined(__AVX__))
#define STAGGERED_KEEP_IN_REGISTER(value) __asm__ volatile("" : "+v"(value))
#else
#define STAGGERED_KEEP_IN_REGISTER(value) (void)(value)
#endif

/* Lane k gets lane k ^ swap, for a constant swap. */
#define STAGGERED_XOR(lane, swap) ((lane) ^ (swap))
#ifdef __clang__
#define STAGGERED_SWAPPED(orbit, indices, lanes, swap)                                                       \
    __builtin_shufflevector(orbit, orbit, lanes(STAGGERED_XOR, swap))
#else
#define STAGGERED_SWAPPED(orbit, indices, lanes, swap)                                                       \
    __builtin_shuffle(orbit, (indices){lanes(STAGGERED_XOR, swap)})
#endif

/* A register of 16 floats has the orbits of two hops. Any other has that of the first. */
STAGGERED_INLINE floats joined_in_single(float_orbit first, float_orbit second) {
#if STAGGERED_BLOCKS < 4
    (void)second;
    return first;
#elif defined(__AVX512F__)
    return (floats)_mm512_insertf64x4(_mm512_castpd256_pd512((__m256d)first), (__m256d)second, 1);
#else
    floats both;
    memcpy(&both, (float_orbit[]){first, second}, sizeof both);
    return both;
#endif
}

STAGGERED_INLINE float_orbit part_in_single(floats all, size_t hop) {
#if STAGGERED_BLOCKS < 4
    (void)hop;
    return all;
#elif defined(__AVX512F__)
    return (float_orbit)(hop == 0 ? _mm512_castpd512_pd256((__m512d)all)
                                  : _mm512_extractf64x4_pd((__m512d)all, 1));
#else
    return ((const float_orbit *)&all)[hop];
#endif
}

STAGGERED_INLINE doubles joined_in_double(doubles first, doubles second) {
    (void)second;
    return first;
}

STAGGERED_INLINE doubles part_in_double(doubles all, size_t hop) {
    (void)hop;
    return all;
}

#endif
