//! The few SIMD operations that the kernels are written in, and their plain-Rust form.

use super::term::{ROWS, Real, Rows, Term};

/// One SIMD register.
///
/// Every method needs the CPU to have the type's instruction set. Pointers must be valid for the
/// values moved, and need only their scalar's alignment.
pub trait Vector: Copy {
    type Real: Real;
    /// The f64 register in which sums are formed.
    type Wide: Vector<Real = f64>;
    const LANES: usize;

    /// Runs `body`, which must inline, compiled for this instruction set.
    unsafe fn enter<R>(body: impl FnOnce() -> R) -> R;

    unsafe fn splat(value: Self::Real) -> Self;
    unsafe fn load(from: *const Self::Real) -> Self;
    /// Loads `Wide::LANES` values as f64.
    unsafe fn load_wide(from: *const Self::Real) -> Self::Wide;
    unsafe fn store(self, to: *mut Self::Real);
    unsafe fn add(self, other: Self) -> Self;
    /// `self + a * b`
    unsafe fn add_product(self, a: Self, b: Self) -> Self;
    /// `self - a * b`
    unsafe fn sub_product(self, a: Self, b: Self) -> Self;
    /// Exchanges the parts of each (re, im) pair.
    unsafe fn swapped(self) -> Self;
    /// Two registers of (re, im) pairs to reals and imaginaries, in any fixed lane order.
    unsafe fn split(low: Self, high: Self) -> (Self, Self);
    /// The inverse of `split`.
    unsafe fn pair(re: Self, im: Self) -> (Self, Self);

    /// (−1, 1) in every pair, so that `swapped` times it is a product with i.
    #[inline(always)]
    unsafe fn signs_of_i() -> Self {
        let [minus, plus] = [-1.0, 1.0].map(Self::Real::narrow);
        // SAFETY: the trait's contract.
        unsafe { Self::pair(Self::splat(minus), Self::splat(plus)).0 }
    }

    /// `add_terms`, for an instruction set that needs its own.
    #[inline(always)]
    unsafe fn add_terms<const N: usize, const SUMMED: bool>(
        sums: &mut [Rows<Self>; N],
        terms: &[Term<Self::Real>],
        base: usize,
    ) {
        // SAFETY: the trait's contract.
        unsafe { add_terms::<Self, N, SUMMED>(sums, terms, base) }
    }
}

/// `sums[j] += rows · factors[j]` for each term. `SUMMED` adds the next rows in memory to its own.
///
/// # Safety
/// The terms' rows can be read, and the CPU has `V`. The same holds for the functions below.
#[inline(always)]
pub unsafe fn add_terms<V: Vector, const N: usize, const SUMMED: bool>(
    sums: &mut [Rows<V>; N],
    terms: &[Term<V::Real>],
    base: usize,
) {
    for term in terms {
        // SAFETY: the caller's promise.
        unsafe {
            let mut values = load_rows::<V>(term.input(base));
            if SUMMED {
                values = add_rows(values, load_rows(term.input(base).add(ROWS * V::LANES)));
            }
            for (sum, &factor) in sums.iter_mut().zip(&term.factors) {
                for row in 0..ROWS {
                    sum[row] = sum[row].add_product(values[row], V::splat(factor));
                }
            }
        }
    }
}

#[inline(always)]
pub unsafe fn load_rows<V: Vector>(from: *const V::Real) -> Rows<V> {
    // SAFETY: the caller's promise.
    unsafe { [V::load(from), V::load(from.add(V::LANES)), V::load(from.add(2 * V::LANES))] }
}

#[inline(always)]
pub unsafe fn store_rows<V: Vector>(rows: Rows<V>, to: *mut V::Real) {
    for (row, value) in rows.into_iter().enumerate() {
        // SAFETY: the caller's promise.
        unsafe { value.store(to.add(row * V::LANES)) };
    }
}

#[inline(always)]
pub unsafe fn add_rows<V: Vector>([a, b, c]: Rows<V>, [x, y, z]: Rows<V>) -> Rows<V> {
    // SAFETY: the caller's promise.
    unsafe { [a.add(x), b.add(y), c.add(z)] }
}

/// The fallback, which needs no instruction set.
#[derive(Clone, Copy)]
pub struct Plain<T, const N: usize>([T; N]);

impl<T: Real, const N: usize> Vector for Plain<T, N> {
    type Real = T;
    type Wide = Plain<f64, N>;
    const LANES: usize = N;

    #[inline(always)]
    unsafe fn enter<R>(body: impl FnOnce() -> R) -> R {
        body()
    }
    #[inline(always)]
    unsafe fn splat(value: T) -> Self {
        Self([value; N])
    }
    #[inline(always)]
    unsafe fn load(from: *const T) -> Self {
        // SAFETY: the trait's contract; an array is aligned like its scalar.
        Self(unsafe { from.cast::<[T; N]>().read() })
    }
    #[inline(always)]
    unsafe fn load_wide(from: *const T) -> Self::Wide {
        // SAFETY: as for `load`.
        Plain(unsafe { Self::load(from) }.0.map(T::widen))
    }
    #[inline(always)]
    unsafe fn store(self, to: *mut T) {
        // SAFETY: as for `load`.
        unsafe { to.cast::<[T; N]>().write(self.0) }
    }
    #[inline(always)]
    unsafe fn add(self, other: Self) -> Self {
        Self(std::array::from_fn(|i| self.0[i] + other.0[i]))
    }
    #[inline(always)]
    unsafe fn add_product(self, a: Self, b: Self) -> Self {
        Self(std::array::from_fn(|i| self.0[i] + a.0[i] * b.0[i]))
    }
    #[inline(always)]
    unsafe fn sub_product(self, a: Self, b: Self) -> Self {
        Self(std::array::from_fn(|i| self.0[i] - a.0[i] * b.0[i]))
    }
    #[inline(always)]
    unsafe fn swapped(self) -> Self {
        Self(std::array::from_fn(|i| self.0[i ^ 1]))
    }
    #[inline(always)]
    unsafe fn split(low: Self, high: Self) -> (Self, Self) {
        let at = |i: usize| [low, high][i / N].0[i % N];
        (Self(std::array::from_fn(|i| at(2 * i))), Self(std::array::from_fn(|i| at(2 * i + 1))))
    }
    #[inline(always)]
    unsafe fn pair(re: Self, im: Self) -> (Self, Self) {
        let at = |i: usize| [re, im][i % 2].0[i / 2];
        (Self(std::array::from_fn(at)), Self(std::array::from_fn(|i| at(N + i))))
    }
}

/// Implements `Vector` for a register type from one intrinsic per operation.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
macro_rules! register {
    ($name:ident($raw:ty): $lanes:literal x $real:ty, wide $wide:ident, features $features:literal,
     splat $splat:expr, load $load:expr, store $store:expr, add $add:expr,
     load_wide |$from:ident| $load_wide:expr,
     add_product |$sum:ident, $a:ident, $b:ident| $add_product:expr,
     sub_product $sub_product:expr,
     swapped |$z:ident| $swapped:expr,
     split |$x:ident, $y:ident| $split:expr,
     pair $pair:expr $(, $extra:item)?) => {
        #[derive(Clone, Copy)]
        pub struct $name($raw);

        impl $crate::backend::cpu::kernels::vector::Vector for $name {
            type Real = $real;
            type Wide = $wide;
            const LANES: usize = $lanes;

            $($extra)?

            #[target_feature(enable = $features)]
            unsafe fn enter<R>(body: impl FnOnce() -> R) -> R {
                body()
            }
            #[inline(always)]
            unsafe fn splat(value: $real) -> Self {
                // SAFETY: the trait's contract, here and in each method below.
                Self(unsafe { $splat(value) })
            }
            #[inline(always)]
            unsafe fn load(from: *const $real) -> Self {
                // SAFETY: the trait's contract.
                Self(unsafe { $load(from) })
            }
            #[inline(always)]
            unsafe fn load_wide($from: *const $real) -> $wide {
                // SAFETY: the trait's contract.
                $wide(unsafe { $load_wide })
            }
            #[inline(always)]
            unsafe fn store(self, to: *mut $real) {
                // SAFETY: the trait's contract.
                unsafe { $store(to, self.0) }
            }
            #[inline(always)]
            unsafe fn add(self, other: Self) -> Self {
                // SAFETY: the trait's contract.
                Self(unsafe { $add(self.0, other.0) })
            }
            #[inline(always)]
            unsafe fn add_product(self, a: Self, b: Self) -> Self {
                let ($sum, $a, $b) = (self.0, a.0, b.0);
                // SAFETY: the trait's contract.
                Self(unsafe { $add_product })
            }
            #[inline(always)]
            unsafe fn sub_product(self, a: Self, b: Self) -> Self {
                let ($sum, $a, $b) = (self.0, a.0, b.0);
                // SAFETY: the trait's contract.
                Self(unsafe { $sub_product })
            }
            #[inline(always)]
            unsafe fn swapped(self) -> Self {
                let $z = self.0;
                // SAFETY: the trait's contract.
                Self(unsafe { $swapped })
            }
            #[inline(always)]
            unsafe fn split(low: Self, high: Self) -> (Self, Self) {
                let ($x, $y) = (low.0, high.0);
                // SAFETY: the trait's contract.
                let (re, im) = unsafe { $split };
                (Self(re), Self(im))
            }
            #[inline(always)]
            unsafe fn pair(re: Self, im: Self) -> (Self, Self) {
                let ($x, $y) = (re.0, im.0);
                // SAFETY: the trait's contract.
                let (low, high) = unsafe { $pair };
                (Self(low), Self(high))
            }
        }
    };
}
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
pub(crate) use register;
