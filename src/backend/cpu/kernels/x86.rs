//! AVX2 and AVX-512 registers. The shuffles stay inside 128-bit lanes, where they are cheapest.

use super::term::{Rows, Term};
use super::vector::{add_terms, register};
use std::arch::x86_64::*;

/// The product's register tile fills all sixteen registers of AVX2. Left to itself the compiler
/// spills some of the sums, which halves the speed.
macro_rules! pinned_product {
    ($real:ty, $scalar:literal, $packed:literal) => {
        #[inline]
        #[target_feature(enable = "avx2,fma")]
        unsafe fn add_terms<const N: usize, const SUMMED: bool>(sums: &mut [Rows<Self>; N], terms: &[Term<$real>], base: usize) {
            let [[a0, a1, a2], [b0, b1, b2], [c0, c1, c2], [d0, d1, d2]] = sums.as_mut_slice() else {
                // SAFETY: the trait's contract.
                return unsafe { add_terms::<Self, N, SUMMED>(sums, terms, base) };
            };
            // SAFETY: the trait's contract; it reads what the plain form reads, and writes registers.
            unsafe {
                std::arch::asm!(
                    "cmp {term}, {end}",
                    "je 3f",
                    ".p2align 4",
                    "2:",
                    "mov {from}, [{term}]",
                    "add {from}, {base}",
                    "vmovups ymm12, [{from}]",
                    "vmovups ymm13, [{from} + 32]",
                    "vmovups ymm14, [{from} + 64]",
                    ".if {summed}",
                    concat!("vadd", $packed, " ymm12, ymm12, [{from} + 96]"),
                    concat!("vadd", $packed, " ymm13, ymm13, [{from} + 128]"),
                    concat!("vadd", $packed, " ymm14, ymm14, [{from} + 160]"),
                    ".endif",
                    pinned_product!($scalar, $packed, column 0 in 0 1 2),
                    pinned_product!($scalar, $packed, column 1 in 3 4 5),
                    pinned_product!($scalar, $packed, column 2 in 6 7 8),
                    pinned_product!($scalar, $packed, column 3 in 9 10 11),
                    "add {term}, {term_size}",
                    "cmp {term}, {end}",
                    "jne 2b",
                    "3:",
                    term = inout(reg) terms.as_ptr() => _, end = in(reg) terms.as_ptr_range().end,
                    base = in(reg) base, from = out(reg) _, term_size = const size_of::<Term<$real>>(),
                    factors = const std::mem::offset_of!(Term<$real>, factors),
                    summed = const SUMMED as u8, size = const size_of::<$real>(),
                    inout("ymm0") a0.0, inout("ymm1") a1.0, inout("ymm2") a2.0,
                    inout("ymm3") b0.0, inout("ymm4") b1.0, inout("ymm5") b2.0,
                    inout("ymm6") c0.0, inout("ymm7") c1.0, inout("ymm8") c2.0,
                    inout("ymm9") d0.0, inout("ymm10") d1.0, inout("ymm11") d2.0,
                    out("ymm12") _, out("ymm13") _, out("ymm14") _, out("ymm15") _,
                    options(nostack),
                );
            }
        }
    };
    ($scalar:literal, $packed:literal, column $column:literal in $a:literal $b:literal $c:literal) => {
        concat!(
            "vbroadcast", $scalar, " ymm15, [{term} + {factors} + ", $column, " * {size}]\n",
            "vfmadd231", $packed, " ymm", $a, ", ymm12, ymm15\n",
            "vfmadd231", $packed, " ymm", $b, ", ymm13, ymm15\n",
            "vfmadd231", $packed, " ymm", $c, ", ymm14, ymm15",
        )
    };
}

register!(Avx2Double(__m256d): 4 x f64, wide Avx2Double, features "avx2,fma",
    splat _mm256_set1_pd, load _mm256_loadu_pd, store _mm256_storeu_pd, add _mm256_add_pd,
    load_wide |from| _mm256_loadu_pd(from),
    add_product |sum, a, b| _mm256_fmadd_pd(a, b, sum),
    sub_product _mm256_fnmadd_pd(a, b, sum),
    swapped |z| _mm256_permute_pd::<0x5>(z),
    split |x, y| (_mm256_unpacklo_pd(x, y), _mm256_unpackhi_pd(x, y)),
    pair (_mm256_unpacklo_pd(x, y), _mm256_unpackhi_pd(x, y)),
    pinned_product!(f64, "sd", "pd"););

register!(Avx2Single(__m256): 8 x f32, wide Avx2Double, features "avx2,fma",
    splat _mm256_set1_ps, load _mm256_loadu_ps, store _mm256_storeu_ps, add _mm256_add_ps,
    load_wide |from| _mm256_cvtps_pd(_mm_loadu_ps(from)),
    add_product |sum, a, b| _mm256_fmadd_ps(a, b, sum),
    sub_product _mm256_fnmadd_ps(a, b, sum),
    swapped |z| _mm256_permute_ps::<0xB1>(z),
    split |x, y| (_mm256_shuffle_ps::<0x88>(x, y), _mm256_shuffle_ps::<0xDD>(x, y)),
    pair (_mm256_unpacklo_ps(x, y), _mm256_unpackhi_ps(x, y)),
    pinned_product!(f32, "ss", "ps"););

register!(Avx512Double(__m512d): 8 x f64, wide Avx512Double, features "avx512f",
    splat _mm512_set1_pd, load _mm512_loadu_pd, store _mm512_storeu_pd, add _mm512_add_pd,
    load_wide |from| _mm512_loadu_pd(from),
    add_product |sum, a, b| _mm512_fmadd_pd(a, b, sum),
    sub_product _mm512_fnmadd_pd(a, b, sum),
    swapped |z| _mm512_permute_pd::<0x55>(z),
    split |x, y| (_mm512_unpacklo_pd(x, y), _mm512_unpackhi_pd(x, y)),
    pair (_mm512_unpacklo_pd(x, y), _mm512_unpackhi_pd(x, y)));

register!(Avx512Single(__m512): 16 x f32, wide Avx512Double, features "avx512f",
    splat _mm512_set1_ps, load _mm512_loadu_ps, store _mm512_storeu_ps, add _mm512_add_ps,
    load_wide |from| _mm512_cvtps_pd(_mm256_loadu_ps(from)),
    add_product |sum, a, b| _mm512_fmadd_ps(a, b, sum),
    sub_product _mm512_fnmadd_ps(a, b, sum),
    swapped |z| _mm512_permute_ps::<0xB1>(z),
    split |x, y| (_mm512_shuffle_ps::<0x88>(x, y), _mm512_shuffle_ps::<0xDD>(x, y)),
    pair (_mm512_unpacklo_ps(x, y), _mm512_unpackhi_ps(x, y)));
