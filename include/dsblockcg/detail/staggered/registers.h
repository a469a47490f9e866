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

/* The lanes of an orbit, which has at most eight. */
#if STAGGERED_BLOCKS == 1
#define FLOAT_LANES STAGGERED_LANES_4
#define DOUBLE_LANES STAGGERED_LANES_2
#elif STAGGERED_BLOCKS == 2
#define FLOAT_LANES STAGGERED_LANES_8
#define DOUBLE_LANES STAGGERED_LANES_4
#else
#define FLOAT_LANES STAGGERED_LANES_8
#define DOUBLE_LANES STAGGERED_LANES_8
#endif

enum { REGISTER_BYTES = 16 * STAGGERED_BLOCKS };

typedef float floats __attribute__((vector_size(REGISTER_BYTES), may_alias));
typedef double doubles __attribute__((vector_size(REGISTER_BYTES), may_alias));
typedef float float_orbit __attribute__((vector_size(STAGGERED_BLOCKS == 1 ? 16 : 32), may_alias));
typedef int32_t indices_in_single __attribute__((vector_size(sizeof(float_orbit))));
typedef int64_t indices_in_double __attribute__((vector_size(sizeof(doubles))));

#define STAGGERED_INLINE static inline __attribute__((always_inline))

/* Holds an x86 compiler to the order of the source. It would load a number again for each use, and finish one
 * sum before it begins the next, which is a sixth slower. */
#if (STAGGERED_BLOCKS == 4 && defined(__AVX512F__)) || (STAGGERED_BLOCKS == 2 && defined(__AVX__))
#define STAGGERED_KEEP_IN_REGISTER(value) __asm__ volatile("" : "+v"(value))
#else
#define STAGGERED_KEEP_IN_REGISTER(value) (void)(value)
#endif

/* Lane k gets lane k ^ swap, for a constant swap. */
#define STAGGERED_LANES_2(swap) 0 ^ (swap), 1 ^ (swap)
#define STAGGERED_LANES_4(swap) STAGGERED_LANES_2(swap), STAGGERED_LANES_2(2 ^ (swap))
#define STAGGERED_LANES_8(swap) STAGGERED_LANES_4(swap), STAGGERED_LANES_4(4 ^ (swap))
#ifdef __clang__
#define STAGGERED_SWAPPED(orbit, indices, lanes, swap) __builtin_shufflevector(orbit, orbit, lanes(swap))
#else
#define STAGGERED_SWAPPED(orbit, indices, lanes, swap) __builtin_shuffle(orbit, (indices){lanes(swap)})
#endif

/* A register of 16 floats has the orbits of two hops. Any other has that of one. */
STAGGERED_INLINE floats joined_in_single(const float_orbit *hops, size_t stride) {
#if STAGGERED_BLOCKS == 4 && defined(__AVX512F__)
    return (floats)_mm512_insertf64x4(_mm512_castpd256_pd512((__m256d)hops[0]), (__m256d)hops[stride], 1);
#else
    floats all;
    for (size_t k = 0; k < sizeof all / sizeof *hops; ++k) {
        memcpy((char *)&all + k * sizeof *hops, hops + k * stride, sizeof *hops);
    }
    return all;
#endif
}

STAGGERED_INLINE float_orbit part_in_single(floats all, size_t hop) {
#if STAGGERED_BLOCKS == 4 && defined(__AVX512F__)
    return (float_orbit)(hop == 0 ? _mm512_castpd512_pd256((__m512d)all)
                                  : _mm512_extractf64x4_pd((__m512d)all, 1));
#else
    float_orbit part;
    memcpy(&part, (const char *)&all + hop * sizeof part, sizeof part);
    return part;
#endif
}

STAGGERED_INLINE doubles joined_in_double(const doubles *hops, size_t stride) {
    (void)stride;
    return *hops;
}

STAGGERED_INLINE doubles part_in_double(doubles all, size_t hop) {
    (void)hop;
    return all;
}

#endif
