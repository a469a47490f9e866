//! Tries the host's field operations on multiples of one field, whose inner products are known, and
//! names the mistake.

use crate::backend::interface::{Field, Product, Shape, Update, Write};
use crate::backend::space::Space;
use crate::error::{Result, ensure, error};
use crate::small::Matrix;
use num_complex::Complex64;

/// The work fields that it takes.
pub(crate) const FIELDS: usize = 5;
/// More inputs than a host may have made room for, but no more than a solve passes.
const MANY: usize = 200;
/// Any mistake changes a result by about its own size.
const TOLERANCE: f64 = 1e-3;

struct Test<'a, 'b> {
    space: &'a mut Space<'b>,
    b: Field,
    /// `⟨b, b⟩`
    square: f64,
}

fn is_close(value: &Matrix, expected: &Matrix) -> bool {
    value.shape() == expected.shape()
        && (value - expected).norm() <= TOLERANCE * expected.norm().max(1.0)
}

fn is_near(value: Complex64, expected: impl Into<Complex64>) -> bool {
    (value - expected.into()).norm() <= TOLERANCE
}

macro_rules! require {
    ($condition:expr, $($mistake:tt)+) => {
        ensure!($condition, Callback, "the field operations are wrong: {}", format!($($mistake)+));
    };
}

impl Test<'_, '_> {
    /// In units of `⟨b, b⟩`.
    fn products(&mut self, shape: Shape, left: &[Field], right: &[Field]) -> Result<Matrix> {
        let [products] = self.space.measure(&[], [Product::new(shape, left, right)])?;
        Ok(products.unscale(self.square))
    }

    /// Writes a multiple of b, and returns the multiple that the field then is.
    fn write(&mut self, output: Write, factor: impl Into<Complex64>) -> Result<Complex64> {
        let coefficients = Matrix::from_element(1, 1, factor.into());
        self.space.update(&[Update { inputs: vec![self.b], coefficients, outputs: vec![output] }]);
        Ok(self.products(Shape::General, &[self.b], &[output.field()])?[0])
    }

    fn one_field(&mut self, field: Field) -> Result<()> {
        let (set, i) = (Write::Set(field), Complex64::I);
        let (first, second) = (self.write(set, 1.0)?, self.write(set, 1.0)?);
        require!(!is_near(second - first, 1.0), "combine adds to its outputs although add is 0");
        self.write(set, f64::NAN)?;
        let copy = self.write(set, 1.0)?;
        require!(
            copy.is_finite(),
            "combine reads an output before it is set, as 0 * out does, although add is 0"
        );
        require!(is_near(copy, 1.0), "combine does not copy a field for a coefficient of 1");

        let turned = self.write(set, i)?;
        let square = self.products(Shape::General, &[field], &[field])?[0];
        require!(!is_near(square, -1.0), "inner_products lacks the conjugate of left");
        require!(
            !is_near(turned, -i),
            "inner_products conjugates right in place of left, or combine conjugates its coefficients"
        );
        require!(
            is_near(turned, i) && is_near(square, 1.0),
            "an imaginary part is lost, of a product or of a coefficient"
        );
        require!(
            is_near(self.write(Write::Add(field), 1.0)?, 1.0 + i),
            "combine ignores add, and does not add to its outputs"
        );
        self.space.zero(&[field]);
        let zero = self.products(Shape::General, &[field], &[field])?[0];
        require!(is_near(zero, 0.0), "combine does not zero its outputs when n_in and add are 0");
        Ok(())
    }

    /// `factors` says which multiple of b each field is.
    fn many_products(&mut self, fields: &[Field], factors: &Matrix) -> Result<()> {
        let all = factors.ad_mul(factors);
        let (square, expected) =
            (self.products(Shape::General, &fields[..2], &fields[1..])?, all.view((0, 1), (2, 2)));
        require!(
            !is_close(&square, &expected.transpose()),
            "inner_products stores its products transposed; the index is i + j * n_left"
        );
        let wide = self.products(Shape::General, &fields[..2], fields)?;
        require!(
            is_close(&wide, &all.rows(0, 2).into()),
            "inner_products is wrong for 2 fields by 3; the index is i + j * n_left"
        );
        let upper = self.products(Shape::Hermitian, fields, fields)?;
        require!(
            is_close(&upper, &all),
            "inner_products leaves out a part of the upper triangle, i <= j, for DSBCG_PRODUCTS_UPPER"
        );
        let diagonal = self.products(Shape::RealDiagonal, fields, fields)?;
        let expected = Matrix::from_fn(3, 1, |i, _| all[(i, i)]);
        require!(
            is_close(&diagonal, &expected),
            "inner_products is wrong for DSBCG_PRODUCTS_DIAGONAL; the index is i + i * n_left"
        );
        Ok(())
    }

    fn many_terms(&mut self, fields: &[Field], factors: &Matrix, outputs: &[Field]) -> Result<()> {
        for count in [2, 3, MANY] {
            let inputs = fields.iter().copied().cycle().take(count).collect();
            let factors = Matrix::from_fn(1, count, |_, k| factors[k % fields.len()]);
            let coefficients = Matrix::from_fn(count, 2, |i, j| {
                Complex64::new((1 + i % 5 + 4 * j) as f64, j as f64)
            });
            self.space.update(&[Update::set(outputs, inputs, coefficients.clone())]);
            let results = self.products(Shape::General, &[self.b], outputs)?;
            require!(
                count > 2 || !is_close(&results, &(&factors * coefficients.transpose())),
                "combine reads its coefficients transposed; the index is i + j * n_in"
            );
            require!(
                is_close(&results, &(factors * coefficients)),
                "combine is wrong for {count} inputs and 2 outputs; the index is i + j * n_in"
            );
        }
        Ok(())
    }
}

/// `b` is only read. The first of the `fields` ends as a copy of it.
pub fn check_field_operations(space: &mut Space, b: Field, fields: &[Field]) -> Result<()> {
    let [square] = space.measure(&[], [Product::new(Shape::General, &[b], &[b])])?;
    let square = square[0];
    if !square.norm().is_normal() {
        return Err(error!(
            InvalidArgument,
            "<b, b> is {square}: b is zero or not finite, or inner_products stores nothing"
        ));
    }
    require!(
        is_near(square / square.norm(), 1.0),
        "<b, b> is not positive, so inner_products lacks the conjugate of left"
    );
    let mut test = Test { space, b, square: square.re };
    test.one_field(fields[0])?;
    let factors =
        Matrix::from_fn(1, 3, |_, k| Complex64::from_polar(1.0 + k as f64, (k * k) as f64));
    for (&field, &factor) in fields.iter().zip(&factors) {
        test.write(Write::Set(field), factor)?;
    }
    test.many_products(&fields[..3], &factors)?;
    test.many_terms(&fields[..3], &factors, &fields[3..FIELDS])
}
