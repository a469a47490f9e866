//! AVX2 and AVX-512 registers. The shuffles stay inside 128-bit lanes, where they are cheapest.

use super::vector::register;
use std::arch::x86_64::*;

/// The product's register tile fills all sixteen registers of AVX2. Left to itself the compiler
/// hoists the next broadcast and spills a sum, which halves the speed.
macro_rules! pinned_multiples {
    ($real:ty, $broadcast:literal, $fma:literal) => {
        #[inline]
        #[target_feature(enable = "avx2,fma")]
        unsafe fn add_multiples<const AT: usize>(mut sums: [Self; 3], values: [Self; 3], factors: *const $real) -> [Self; 3] {
            // SAFETY: the trait's contract; it reads one scalar and touches only its operands.
            unsafe {
                std::arch::asm!(
                    concat!($broadcast, " {t}, [{factors} + {at}]"),
                    concat!($fma, " {a}, {x}, {t}"),
                    concat!($fma, " {b}, {y}, {t}"),
                    concat!($fma, " {c}, {z}, {t}"),
                    a = inout(ymm_reg) sums[0].0, b = inout(ymm_reg) sums[1].0, c = inout(ymm_reg) sums[2].0,
                    x = in(ymm_reg) values[0].0, y = in(ymm_reg) values[1].0, z = in(ymm_reg) values[2].0,
                    t = out(ymm_reg) _, factors = in(reg) factors, at = const AT * size_of::<$real>(),
                    options(nostack, readonly, preserves_flags),
                );
            }
            sums
        }
    };
}

register!(Avx2Double(__m256d): 4 x f64, wide Avx2Double, features "avx2,fma",
    splat _mm256_set1_pd, load _mm256_loadu_pd, store _mm256_storeu_pd, add _mm256_add_pd,
    load_wide |from| _mm256_loadu_pd(from),
    add_product |sum, a, b| _mm256_fmadd_pd(a, b, sum),
    sub_product _mm256_fnmadd_pd(a, b, sum),
    times_i |z| _mm256_addsub_pd(_mm256_setzero_pd(), _mm256_permute_pd::<0x5>(z)),
    split |x, y| (_mm256_unpacklo_pd(x, y), _mm256_unpackhi_pd(x, y)),
    pair (_mm256_unpacklo_pd(x, y), _mm256_unpackhi_pd(x, y)),
    pinned_multiples!(f64, "vbroadcastsd", "vfmadd231pd"););

register!(Avx2Single(__m256): 8 x f32, wide Avx2Double, features "avx2,fma",
    splat _mm256_set1_ps, load _mm256_loadu_ps, store _mm256_storeu_ps, add _mm256_add_ps,
    load_wide |from| _mm256_cvtps_pd(_mm_loadu_ps(from)),
    add_product |sum, a, b| _mm256_fmadd_ps(a, b, sum),
    sub_product _mm256_fnmadd_ps(a, b, sum),
    times_i |z| _mm256_addsub_ps(_mm256_setzero_ps(), _mm256_permute_ps::<0xB1>(z)),
    split |x, y| (_mm256_shuffle_ps::<0x88>(x, y), _mm256_shuffle_ps::<0xDD>(x, y)),
    pair (_mm256_unpacklo_ps(x, y), _mm256_unpackhi_ps(x, y)),
    pinned_multiples!(f32, "vbroadcastss", "vfmadd231ps"););

register!(Avx512Double(__m512d): 8 x f64, wide Avx512Double, features "avx512f",
    splat _mm512_set1_pd, load _mm512_loadu_pd, store _mm512_storeu_pd, add _mm512_add_pd,
    load_wide |from| _mm512_loadu_pd(from),
    add_product |sum, a, b| _mm512_fmadd_pd(a, b, sum),
    sub_product _mm512_fnmadd_pd(a, b, sum),
    times_i |z| {
        let swapped = _mm512_permute_pd::<0x55>(z);
        _mm512_mask_sub_pd(swapped, 0x55, _mm512_setzero_pd(), swapped)
    },
    split |x, y| (_mm512_unpacklo_pd(x, y), _mm512_unpackhi_pd(x, y)),
    pair (_mm512_unpacklo_pd(x, y), _mm512_unpackhi_pd(x, y)));

register!(Avx512Single(__m512): 16 x f32, wide Avx512Double, features "avx512f",
    splat _mm512_set1_ps, load _mm512_loadu_ps, store _mm512_storeu_ps, add _mm512_add_ps,
    load_wide |from| _mm512_cvtps_pd(_mm256_loadu_ps(from)),
    add_product |sum, a, b| _mm512_fmadd_ps(a, b, sum),
    sub_product _mm512_fnmadd_ps(a, b, sum),
    times_i |z| {
        let swapped = _mm512_permute_ps::<0xB1>(z);
        _mm512_mask_sub_ps(swapped, 0x5555, _mm512_setzero_ps(), swapped)
    },
    split |x, y| (_mm512_shuffle_ps::<0x88>(x, y), _mm512_shuffle_ps::<0xDD>(x, y)),
    pair (_mm512_unpacklo_ps(x, y), _mm512_unpackhi_ps(x, y)));
