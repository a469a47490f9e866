//! NEON registers.

use super::vector::register;
use std::arch::aarch64::*;

register!(NeonDouble(float64x2_t): 2 x f64, wide NeonDouble, features "neon",
    splat vdupq_n_f64, load vld1q_f64, store vst1q_f64, add vaddq_f64,
    load_wide |from| vld1q_f64(from),
    add_product |sum, a, b| vfmaq_f64(sum, a, b),
    sub_product vfmsq_f64(sum, a, b),
    swapped |z| vextq_f64::<1>(z, z),
    split |x, y| (vuzp1q_f64(x, y), vuzp2q_f64(x, y)),
    pair (vzip1q_f64(x, y), vzip2q_f64(x, y)));

register!(NeonSingle(float32x4_t): 4 x f32, wide NeonDouble, features "neon",
    splat vdupq_n_f32, load vld1q_f32, store vst1q_f32, add vaddq_f32,
    load_wide |from| vcvt_f64_f32(vld1_f32(from)),
    add_product |sum, a, b| vfmaq_f32(sum, a, b),
    sub_product vfmsq_f32(sum, a, b),
    swapped |z| vrev64q_f32(z),
    split |x, y| (vuzp1q_f32(x, y), vuzp2q_f32(x, y)),
    pair (vzip1q_f32(x, y), vzip2q_f32(x, y)));
