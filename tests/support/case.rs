//! A whole call as plain data. As text, each line is a name and its numbers, and a vector's are (re, im) pairs.

use super::*;
use std::collections::BTreeMap;
use std::fmt;

type Switch = unsafe extern "C" fn(*mut dsbcg_solver, i32) -> dsbcg_status;

const SWITCHES: [(&str, Switch); 7] = [
    ("real", dsbcg_solver_set_real),
    ("residual_check", dsbcg_solver_set_residual_check),
    ("joint_check", dsbcg_solver_set_joint_check),
    ("separate_sources", dsbcg_solver_set_separate_sources),
    ("iterate_past_rounding", dsbcg_solver_set_iterate_past_rounding),
    ("retire_at_rounding", dsbcg_solver_set_retire_at_rounding),
    ("compare_once", dsbcg_solver_set_compare_once),
];

pub struct Case {
    pub shape: Shape,
    pub a: Hermitian,
    pub b: Vec<Vector>,
    pub shifts: Vec<f64>,
    pub tolerances: Vec<f64>,
    pub guesses: Vec<Vector>,
    pub modes: Vec<Vector>,
    pub mode_values: Vec<f64>,
    /// By the name of their setter. Besides those: `fields` is a memory limit, `stop` the iteration at which a
    /// monitor stops or 0 if it only watches, `interval` sets one that holds, and `modes_in_single` their precision.
    pub options: BTreeMap<String, usize>,
}

impl Case {
    pub fn new(shape: Shape, a: Hermitian, b: Vec<Vector>) -> Self {
        let (shifts, tolerances, guesses, modes, mode_values, options) = Default::default();
        Self { shape, a, b, shifts, tolerances, guesses, modes, mode_values, options }
    }

    pub fn set(&mut self, option: &str, value: usize) {
        self.options.insert(option.into(), value);
    }

    pub fn get(&self, option: &str) -> Option<usize> {
        self.options.get(option).copied()
    }

    pub fn spectral_range(&self) -> (f64, f64) {
        self.a.spectrum.iter().fold((f64::MAX, 0.0), |(low, high), &x| (x.min(low), x.max(high)))
    }

    pub fn roundoff(&self) -> f64 {
        self.shape.pick(1.1e-16, 6e-8)
    }

    /// With all options set but the monitor.
    pub fn host<const MIXED: bool, const OPAQUE: bool>(&self) -> HostWith<MIXED, OPAQUE> {
        let host = HostWith::shaped(self.shape.clone(), &self.a);
        let (lowest, highest) = self.spectral_range();
        for (name, &value) in &self.options {
            match name.as_str() {
                "block_width" => _ = host.set(dsbcg_solver_set_block_width, value),
                "max_iterations" => _ = host.set(dsbcg_solver_set_max_iterations, value as u64),
                "operator_cost" => _ = host.set(dsbcg_solver_set_operator_cost, value as f64),
                // A case from another machine may name kernels that this one lacks.
                "instruction_set" => {
                    _ = c!(dsbcg_solver_set_instruction_set(host.solver, value as i32))
                }
                "fields" => {
                    let bytes = (value + usize::from(OPAQUE)) * host.state.shape.bytes();
                    host.allocate_fields().set(dsbcg_solver_set_memory_limit, bytes);
                }
                "interval" if value == 1 => assert_eq!(
                    c!(dsbcg_solver_set_interval(host.solver, 0.5 * lowest, 2.0 * highest)),
                    DSBCG_OK
                ),
                "interval" | "stop" | "modes_in_single" => {}
                _ => {
                    let switch = SWITCHES.iter().find(|switch| switch.0 == name).expect(name);
                    host.set(switch.1, value as i32);
                }
            }
        }
        host.set(dsbcg_solver_set_initial_guess, (!self.guesses.is_empty()).into());
        let in_single = !host.single.is_null() && self.get("modes_in_single") == Some(1);
        assert_eq!(host.set_modes(&self.modes, &self.mode_values, in_single).0, DSBCG_OK);
        host
    }

    pub fn read(text: &str) -> Self {
        let mut case =
            Self::new(Shape::packed(0, false), Hermitian::diagonal(Vec::new()), Vec::new());
        for mut words in text.lines().map(str::split_whitespace) {
            let name = words.next().unwrap();
            let numbers: Vec<f64> = words.map(|word| word.parse().unwrap()).collect();
            let whole: Vec<usize> = numbers.iter().map(|&x| x as usize).collect();
            let pairs = numbers.chunks_exact(2).map(|pair| Complex64::new(pair[0], pair[1]));
            let (vector, shape) = (Vector::from_iterator(pairs.len(), pairs), &mut case.shape);
            match name {
                "single" => shape.single = whole == [1],
                "layout" => {
                    [shape.sites, shape.complex_per_site, shape.padding, shape.split_run] =
                        whole.try_into().unwrap()
                }
                "live" => shape.live = whole,
                "spectrum" => case.a.spectrum = numbers,
                "shifts" => case.shifts = numbers,
                "tolerances" => case.tolerances = numbers,
                "mode_values" => case.mode_values = numbers,
                "mirrors" => case.a.mirrors.push(vector),
                "b" => case.b.push(vector),
                "guesses" => case.guesses.push(vector),
                "modes" => case.modes.push(vector),
                _ => case.set(name, whole[0]),
            }
        }
        case
    }
}

impl fmt::Display for Case {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        fn line(out: &mut fmt::Formatter, name: &str, numbers: &[impl fmt::Debug]) -> fmt::Result {
            write!(out, "{name}")?;
            numbers.iter().try_for_each(|number| write!(out, " {number:?}"))?;
            writeln!(out)
        }
        let Self { shape, a, .. } = self;
        self.options.iter().try_for_each(|(name, value)| line(out, name, &[value]))?;
        line(out, "single", &[u8::from(shape.single)])?;
        line(
            out,
            "layout",
            &[shape.sites, shape.complex_per_site, shape.padding, shape.split_run],
        )?;
        line(out, "live", &shape.live)?;
        line(out, "shifts", &self.shifts)?;
        line(out, "tolerances", &self.tolerances)?;
        line(out, "spectrum", &a.spectrum)?;
        line(out, "mode_values", &self.mode_values)?;
        for (name, vectors) in [
            ("mirrors", &a.mirrors),
            ("b", &self.b),
            ("guesses", &self.guesses),
            ("modes", &self.modes),
        ] {
            for vector in vectors {
                line(out, name, &vector.iter().flat_map(|z| [z.re, z.im]).collect::<Vec<_>>())?;
            }
        }
        Ok(())
    }
}
