/* SIMD registers as rows of 16-byte blocks. This is all that differs between instruction sets.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_STAGGERED_REGISTERS_H
#define DSBLOCKCG_DETAIL_STAGGERED_REGISTERS_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#ifdef __AVX__
#include <immintrin.h>
#endif

/* A test may ask for another width than the machine has. */
#ifndef STAGGERED_BLOCKS
#if defined(__AVX512F__)
#define STAGGERED_BLOCKS 4
#elif defined(__AVX__)
#define STAGGERED_BLOCKS 2
#else
#define STAGGERED_BLOCKS 1
#endif
#endif

#if STAGGERED_BLOCKS == 4
#define STAGGERED_EACH_BLOCK(lanes) lanes(0), lanes(1), lanes(2), lanes(3)
#elif STAGGERED_BLOCKS == 2
#define STAGGERED_EACH_BLOCK(lanes) lanes(0), lanes(1)
#else
#define STAGGERED_EACH_BLOCK(lanes) lanes(0)
#endif

/* `lanes(block)` lists the lanes that a block takes from a and b, laid end to end. */
#ifdef __clang__
#define STAGGERED_SHUFFLE(indices, a, b, lanes) __builtin_shufflevector(a, b, STAGGERED_EACH_BLOCK(lanes))
#else
#define STAGGERED_SHUFFLE(indices, a, b, lanes)                                                              \
    __builtin_shuffle(a, b, (indices){STAGGERED_EACH_BLOCK(lanes)})
#endif

#define STAGGERED_INLINE static inline __attribute__((always_inline))

enum { BLOCK_BYTES = 16, REGISTER_BYTES = BLOCK_BYTES * STAGGERED_BLOCKS };

typedef float floats __attribute__((vector_size(REGISTER_BYTES), may_alias));
typedef double doubles __attribute__((vector_size(REGISTER_BYTES), may_alias));
typedef int32_t float_indices __attribute__((vector_size(REGISTER_BYTES)));
typedef int64_t double_indices __attribute__((vector_size(REGISTER_BYTES)));

/* Holds an x86 compiler to the order of the source. It would load a number again for each use, and finish one
 * sum before it begins the next, which is a sixth slower. */
#if (STAGGERED_BLOCKS == 4 && defined(__AVX512F__)) || (STAGGERED_BLOCKS == 2 && defined(__AVX__))
#define STAGGERED_KEEP_IN_REGISTER(value) __asm__ volatile("" : "+v"(value))
#else
#define STAGGERED_KEEP_IN_REGISTER(value) (void)(value)
#endif

/* Block k lies at base + offsets[k * stride]. */
STAGGERED_INLINE floats load_blocks(const char *base, const uint32_t *offsets, size_t stride) {
#define STAGGERED_BLOCK(k) _mm_load_ps((const float *)(base + offsets[(k)*stride]))
#if STAGGERED_BLOCKS == 4 && defined(__AVX512F__)
    const __m512 two = _mm512_insertf32x4(_mm512_castps128_ps512(STAGGERED_BLOCK(0)), STAGGERED_BLOCK(1), 1);
    return _mm512_insertf32x4(_mm512_insertf32x4(two, STAGGERED_BLOCK(2), 2), STAGGERED_BLOCK(3), 3);
#elif STAGGERED_BLOCKS == 2 && defined(__AVX__)
    return _mm256_insertf128_ps(_mm256_castps128_ps256(STAGGERED_BLOCK(0)), STAGGERED_BLOCK(1), 1);
#else
    floats all;
    for (size_t k = 0; k < STAGGERED_BLOCKS; ++k) {
        memcpy((char *)&all + k * BLOCK_BYTES, base + offsets[k * stride], BLOCK_BYTES);
    }
    return all;
#endif
#undef STAGGERED_BLOCK
}

STAGGERED_INLINE void store_blocks(char *base, const uint32_t *offsets, size_t stride, floats all) {
#define STAGGERED_BLOCK(k, block) _mm_store_ps((float *)(base + offsets[(k)*stride]), block)
#if STAGGERED_BLOCKS == 4 && defined(__AVX512F__)
    STAGGERED_BLOCK(0, _mm512_castps512_ps128(all));
    STAGGERED_BLOCK(1, _mm512_extractf32x4_ps(all, 1));
    STAGGERED_BLOCK(2, _mm512_extractf32x4_ps(all, 2));
    STAGGERED_BLOCK(3, _mm512_extractf32x4_ps(all, 3));
#elif STAGGERED_BLOCKS == 2 && defined(__AVX__)
    STAGGERED_BLOCK(0, _mm256_castps256_ps128(all));
    STAGGERED_BLOCK(1, _mm256_extractf128_ps(all, 1));
#else
    for (size_t k = 0; k < STAGGERED_BLOCKS; ++k) {
        memcpy(base + offsets[k * stride], (const char *)&all + k * BLOCK_BYTES, BLOCK_BYTES);
    }
#endif
#undef STAGGERED_BLOCK
}

/* Each transposes the 4 x 4 or 2 x 2 matrix that its registers have in each block. */
STAGGERED_INLINE void transpose_floats(floats *rows) {
#define STAGGERED_OF_B(k) (4 * STAGGERED_BLOCKS + (k))
#define STAGGERED_LOW(n) 4 * (n), STAGGERED_OF_B(4 * (n)), 4 * (n) + 1, STAGGERED_OF_B(4 * (n) + 1)
#define STAGGERED_HIGH(n) 4 * (n) + 2, STAGGERED_OF_B(4 * (n) + 2), 4 * (n) + 3, STAGGERED_OF_B(4 * (n) + 3)
#define STAGGERED_FIRST(n) 4 * (n), 4 * (n) + 1, STAGGERED_OF_B(4 * (n)), STAGGERED_OF_B(4 * (n) + 1)
#define STAGGERED_LAST(n) 4 * (n) + 2, 4 * (n) + 3, STAGGERED_OF_B(4 * (n) + 2), STAGGERED_OF_B(4 * (n) + 3)
    const floats low[] = {STAGGERED_SHUFFLE(float_indices, rows[0], rows[1], STAGGERED_LOW),
                          STAGGERED_SHUFFLE(float_indices, rows[2], rows[3], STAGGERED_LOW)};
    const floats high[] = {STAGGERED_SHUFFLE(float_indices, rows[0], rows[1], STAGGERED_HIGH),
                           STAGGERED_SHUFFLE(float_indices, rows[2], rows[3], STAGGERED_HIGH)};
    rows[0] = STAGGERED_SHUFFLE(float_indices, low[0], low[1], STAGGERED_FIRST);
    rows[1] = STAGGERED_SHUFFLE(float_indices, low[0], low[1], STAGGERED_LAST);
    rows[2] = STAGGERED_SHUFFLE(float_indices, high[0], high[1], STAGGERED_FIRST);
    rows[3] = STAGGERED_SHUFFLE(float_indices, high[0], high[1], STAGGERED_LAST);
}

STAGGERED_INLINE void transpose_doubles(doubles *rows) {
#define STAGGERED_EVEN(n) 2 * (n), 2 * (STAGGERED_BLOCKS + (n))
#define STAGGERED_ODD(n) 2 * (n) + 1, 2 * (STAGGERED_BLOCKS + (n)) + 1
    const doubles first = STAGGERED_SHUFFLE(double_indices, rows[0], rows[1], STAGGERED_EVEN);
    rows[1] = STAGGERED_SHUFFLE(double_indices, rows[0], rows[1], STAGGERED_ODD);
    rows[0] = first;
}

/* A slot holds a vector in whole blocks: eight floats, or six doubles. These move one slot for each lane
 * into six registers, one for each real number, and add such registers to slots. */
enum { FLOAT_SLOT = 8, DOUBLE_SLOT = 6 };

STAGGERED_INLINE void load_slots_in_single(floats *x, const char *base, const uint32_t *offsets) {
#pragma GCC unroll 2
    for (size_t first = 0; first < FLOAT_SLOT; first += 4) {
#pragma GCC unroll 4
        for (size_t k = 0; k < 4; ++k) {
            x[first + k] = load_blocks(base + first * sizeof(float), offsets + k, 4);
        }
        transpose_floats(x + first);
    }
}

STAGGERED_INLINE void add_to_slots_in_single(floats *z, char *base, const uint32_t *offsets) {
    transpose_floats(z);
    transpose_floats(z + 4);
#pragma GCC unroll 4
    for (size_t k = 0; k < 4; ++k) {
#if STAGGERED_BLOCKS == 2 && defined(__AVX__)
        /* A slot is just one register here, which halves the loads and stores. */
        floats *slots[] = {(floats *)(base + offsets[k]), (floats *)(base + offsets[k + 4])};
        *slots[0] += _mm256_insertf128_ps(z[k], _mm256_castps256_ps128(z[k + 4]), 1);
        *slots[1] += _mm256_permute2f128_ps(z[k], z[k + 4], 0x31);
#else
        char *second = base + BLOCK_BYTES;
        store_blocks(base, offsets + k, 4, z[k] + load_blocks(base, offsets + k, 4));
        store_blocks(second, offsets + k, 4, z[k + 4] + load_blocks(second, offsets + k, 4));
#endif
    }
}

STAGGERED_INLINE void load_slots_in_double(doubles *x, const char *base, const uint32_t *offsets) {
#pragma GCC unroll 3
    for (size_t first = 0; first < DOUBLE_SLOT; first += 2) {
        x[first] = (doubles)load_blocks(base + first * sizeof(double), offsets, 2);
        x[first + 1] = (doubles)load_blocks(base + first * sizeof(double), offsets + 1, 2);
        transpose_doubles(x + first);
    }
}

STAGGERED_INLINE void add_to_slots_in_double(doubles *z, char *base, const uint32_t *offsets) {
#pragma GCC unroll 3
    for (size_t first = 0; first < DOUBLE_SLOT; first += 2) {
        char *part = base + first * sizeof(double);
        transpose_doubles(z + first);
        store_blocks(part, offsets, 2, (floats)(z[first] + (doubles)load_blocks(part, offsets, 2)));
        store_blocks(part, offsets + 1, 2,
                     (floats)(z[first + 1] + (doubles)load_blocks(part, offsets + 1, 2)));
    }
}

#endif
