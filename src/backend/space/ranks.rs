//! Global sums, and how ranks use them to stay in step.
//!
//! Every sum carries two extra values: how many ranks have failed and how many ask to stop. So
//! trouble on one rank costs no communication of its own, and ends the call on all at once.

use crate::callbacks::{Callback, call_host, dsbcg_global_sum_fn};
use crate::error::{Error, Kind, Result, ensure, error};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Instant;

const TOPICS: [&str; 6] = [
    "the call or its numbers of right-hand sides and shifts",
    "the shifts or rational functions",
    "the tolerances",
    "the options (precision, mixed precision, real fields, iteration limit, block width, operator cost, residual check, joint check, initial guess, iterating past rounding, retiring at rounding, separate sources, comparing once, interval)",
    "the instruction set of the kernels (set the same one on all)",
    "the low modes (their number, precision or values)",
];
/// A fingerprint travels in 16-bit digits, whose squares add up exactly over two million ranks.
const DIGITS: usize = 3;

/// Fingerprints of what all ranks must have in common, in the order of `TOPICS`.
#[derive(Default)]
pub struct Agreement([u64; TOPICS.len()]);

impl Agreement {
    pub fn new(
        call: impl Hash,
        shifts: &[f64],
        tolerances: &[f64],
        options: impl Hash,
        instruction_set: impl Hash,
        modes: impl Hash,
    ) -> Self {
        fn fingerprint(value: impl Hash) -> u64 {
            let mut hasher = DefaultHasher::new();
            value.hash(&mut hasher);
            hasher.finish()
        }
        // Adding zero makes the two zeros alike.
        let bits = |values: &[f64]| values.iter().map(|x| (x + 0.0).to_bits()).collect::<Vec<_>>();
        Self([
            fingerprint(call),
            fingerprint(bits(shifts)),
            fingerprint(bits(tolerances)),
            fingerprint(options),
            fingerprint(instruction_set),
            fingerprint(modes),
        ])
    }
}

/// The ranks of one call.
#[derive(Default)]
pub struct Ranks {
    callback: Callback<dsbcg_global_sum_fn>,
    /// This rank's failure, until the next sum shares it.
    failure: Option<Error>,
    wants_stop: bool,
    stopped: bool,
    /// What a failed callback returned, on this rank or else on another.
    pub callback_code: i32,
    pub sums: u64,
    pub summed_values: u64,
    pub seconds: f64,
}

impl Ranks {
    pub fn new(callback: Callback<dsbcg_global_sum_fn>) -> Self {
        Self { callback, ..Self::default() }
    }

    pub fn fail(&mut self, error: Error) {
        if error.code != 0 {
            self.callback_code = error.code;
        }
        self.failure.get_or_insert(error);
    }

    pub fn has_failed(&self) -> bool {
        self.failure.is_some()
    }

    pub fn request_stop(&mut self) {
        self.wants_stop = true;
        self.stopped |= self.callback.function.is_none();
    }

    pub fn stopped(&self) -> bool {
        self.stopped
    }

    fn exchange(&mut self, values: &mut [f64]) -> Result<()> {
        self.sums += 1;
        self.summed_values += values.len() as u64;
        let Some(sum) = self.callback.function else { return Ok(()) };
        let start = Instant::now();
        // SAFETY: the host's callback, on a buffer of the length that it is told.
        let call = || unsafe { sum(self.callback.context, values.as_mut_ptr(), values.len()) };
        let summed = call_host("global sum", call);
        self.seconds += start.elapsed().as_secs_f64();
        summed.inspect_err(|error| self.callback_code = error.code)
    }

    pub fn sum(&mut self, mut values: Vec<f64>) -> Result<Vec<f64>> {
        let count = values.len();
        values.extend([f64::from(self.has_failed()), f64::from(self.wants_stop)]);
        self.exchange(&mut values)?;
        if values[count] != 0.0 || self.has_failed() {
            return Err(self.share_failure()?);
        }
        self.stopped |= values[count + 1] != 0.0;
        values.truncate(count);
        Ok(values)
    }

    /// All ranks return the same kind of error, the first in the list that any of them has.
    fn share_failure(&mut self) -> Result<Error> {
        let own = self.failure.take();
        let code = f64::from(self.callback_code);
        let mut table = Vec::new();
        for &kind in Kind::ALL {
            let mine = own.as_ref().is_some_and(|error| error.kind == kind);
            table.extend(if mine { [1.0, code, code * code] } else { [0.0; 3] });
        }
        self.exchange(&mut table)?;
        let Some((&kind, row)) =
            Kind::ALL.iter().zip(table.chunks(3)).find(|(_, row)| row[0] > 0.0)
        else {
            return Ok(
                own.unwrap_or(error!(Callback, "the global sum callback returned a wrong sum"))
            );
        };
        let ranks = row[0];
        if own.is_none() && row[2] * ranks == row[1] * row[1] {
            self.callback_code = (row[1] / ranks) as i32;
        }
        let name = kind.name().to_string_lossy();
        let message = match own {
            Some(error) if error.kind == kind => error.message,
            Some(error) => format!("another rank failed with {name}, and on this one: {error}"),
            None => {
                format!("{ranks} other rank(s) failed with {name}; their message has the cause")
            }
        };
        Ok(Error { kind, message, code: self.callback_code })
    }

    /// The first sum of a call. Its length is fixed, so it matches whatever the arguments are.
    /// Returns the sums of `extras`.
    pub fn agree(&mut self, agreement: &Agreement, extras: [f64; 2]) -> Result<[f64; 2]> {
        let mut values = [&extras[..], &[1.0]].concat();
        for fingerprint in agreement.0 {
            for place in 0..DIGITS {
                let digit = f64::from((fingerprint >> (16 * place)) as u16);
                values.extend([digit, digit * digit]);
            }
        }
        let sums = self.sum(values)?;
        let ranks = sums[2] as u128;
        for (topic, digits) in TOPICS.iter().zip(sums[3..].chunks(2 * DIGITS)) {
            // The variance is zero only if all ranks have the same digit.
            let same = |pair: &[f64]| {
                (pair[0] as u128).checked_pow(2) == ranks.checked_mul(pair[1] as u128)
            };
            ensure!(digits.chunks(2).all(same), RankMismatch, "the ranks disagree on {topic}");
        }
        Ok([sums[0], sums[1]])
    }
}
