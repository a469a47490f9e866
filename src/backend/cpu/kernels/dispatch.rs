//! The instruction sets, and the register type of each for either precision.

use super::job::Job;
#[cfg(target_arch = "aarch64")]
use super::neon;
use super::program::{Compiled, Program};
use super::vector::Plain;
#[cfg(target_arch = "x86_64")]
use super::x86;
use crate::backend::fields::geometry::Geometry;
use crate::precision::Precision;
use std::ffi::CStr;

#[derive(Clone, Copy, PartialEq, Eq, Debug, Hash)]
pub enum InstructionSet {
    Scalar,
    Avx2,
    Avx512,
    Neon,
}

impl InstructionSet {
    pub fn best() -> Self {
        let sets = [Self::Avx512, Self::Avx2, Self::Neon];
        sets.into_iter().find(|set| set.is_available()).unwrap_or(Self::Scalar)
    }

    pub fn is_available(self) -> bool {
        match self {
            Self::Scalar => true,
            #[cfg(target_arch = "x86_64")]
            Self::Avx2 => is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma"),
            #[cfg(target_arch = "x86_64")]
            Self::Avx512 => is_x86_feature_detected!("avx512f") && Self::Avx2.is_available(),
            #[cfg(target_arch = "aarch64")]
            Self::Neon => true,
            _ => false,
        }
    }

    pub fn name(self) -> &'static CStr {
        match self {
            Self::Scalar => c"scalar",
            Self::Avx2 => c"AVX2",
            Self::Avx512 => c"AVX-512",
            Self::Neon => c"NEON",
        }
    }

    pub fn compile<'a>(
        self,
        precision: Precision,
        job: &Job,
        geometry: &'a Geometry,
    ) -> Box<dyn Program + 'a> {
        assert!(self.is_available(), "{self:?} is not available");
        macro_rules! either {
            ($double:ty, $single:ty) => {
                match precision {
                    Precision::Double => Compiled::<$double>::boxed(job, geometry),
                    Precision::Single => Compiled::<$single>::boxed(job, geometry),
                }
            };
        }
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx2 => either!(x86::Avx2Double, x86::Avx2Single),
            #[cfg(target_arch = "x86_64")]
            Self::Avx512 => either!(x86::Avx512Double, x86::Avx512Single),
            #[cfg(target_arch = "aarch64")]
            Self::Neon => either!(neon::NeonDouble, neon::NeonSingle),
            _ => either!(Plain<f64, 2>, Plain<f32, 4>),
        }
    }
}
