//! Rate `(n − k − t + 1)/n` on a generalized Reed-Solomon code, against `t` colluding servers.
//!
//! Freij-Hollanti, Gnilke, Hollanti and Karpuk, "Private Information Retrieval from Coded Databases
//! with Colluding Servers". Masks come from the Reed-Solomon code of dimension `t` on the same
//! points, so the interference lies in one of dimension `k + t − 1`, and each round has
//! `n − k − t + 1` answers to spare for symbols of the wanted block.

use std::sync::Arc;

use super::{Design, Masks, Plan, Scheme, Setting};
use crate::{
    code::classic::reed_solomon::Points,
    error::{Result, ensure},
    field::Element,
    matrix::{Cover, Matrix},
};

pub(super) const SCHEMES: &[Scheme] = &[Scheme {
    name: "star",
    source: "Freij-Hollanti, Gnilke, Hollanti, Karpuk",
    design: |setting| plan(setting).map(Design::Plan),
}];

/// The star product on all the servers, with as many stripes and rounds as make every round full.
pub(crate) fn plan(setting: &Setting) -> Result<Plan> {
    let code = setting.code;
    let n = code.servers();
    let k = code.dimension();
    let t = setting.collude;
    ensure!(code.is_proven_mds(), Unsupported, "it needs a Reed-Solomon code or replicas");
    ensure!(
        t == 1 || t == n - 1 || code.structure::<Points>().is_some(),
        Unsupported,
        "at t = {t} it needs a Reed-Solomon code, over a field of at least {n} elements"
    );
    ensure!(
        t <= n - k,
        Unsupported,
        "the largest t that it gives on this code is n − k = {}",
        n - k
    );

    let masks = masks(setting, (0..n).collect())?;
    let spare = n - k - t + 1;
    Ok(Plan::from_cover(&Cover::walk(k, spare), &masks))
}

/// Masks from an MDS code of dimension `setting.collude`, with one query to each of `servers`.
pub(super) fn masks(setting: &Setting, servers: Vec<usize>) -> Result<Arc<Masks>> {
    let code = setting.code;
    let t = setting.collude;
    let n = servers.len();
    let field = code.field();

    // The repetition code and its dual exist over every field, and give bit masks.
    let repetition = Masks::repetition(field, n).generator.clone();
    let generator = if t == 1 {
        repetition
    } else if t == n - 1 {
        repetition.kernel()
    } else if let Some(Points(points)) = code.structure::<Points>() {
        let points: Vec<_> = servers.iter().map(|&server| points[server]).collect();
        Matrix::vandermonde(field, t, &points)
    } else {
        ensure!(
            n <= field.order() as usize,
            Unsupported,
            "at t = {t} it needs a field of at least {n} elements"
        );
        Matrix::vandermonde(field, t, &Vec::from_iter(0..n as Element))
    };
    Ok(Arc::new(Masks { servers, generator, proven_privacy: t }))
}

#[cfg(test)]
mod tests {
    use crate::{
        field::Coefficients,
        scheme::{Rate, Setting, choose, testing::*},
        testing::{assert_fails, code},
    };

    #[test]
    fn every_small_code_retrieves_at_the_proven_rate() {
        for (n, order) in [(2, 2), (4, 4), (5, 256), (6, 13), (7, 65_536), (8, 9)] {
            for (k, t) in (1..n).flat_map(|k| (1..=n - k).map(move |t| (k, t))) {
                let code = code(&format!("rs:n={n},k={k}"), order);
                let rate = assert_retrieves("star", &setting(&code, t));
                assert_eq!(rate, Rate::new((n - k - t + 1) as u64, n as u64));
            }
        }
    }

    #[test]
    fn masks_are_bits_where_they_can_be() {
        for (description, order, t, expected) in [
            ("rs:n=4,k=2", 256, 1, Coefficients::Bits),
            ("replica:n=3", 256, 2, Coefficients::Bits),
            ("rs:n=4,k=2", 256, 2, Coefficients::Field),
            ("rs:n=4,k=2", 13, 1, Coefficients::Field),
        ] {
            let code = code(description, order);
            let retrieval = choose(&setting(&code, t), Some("star")).unwrap();
            assert_eq!(retrieval.protocol.traffic().form.coefficients, expected);
        }
    }

    #[test]
    fn it_is_the_default_unless_another_scheme_moves_fewer_bytes() {
        for (description, t, expected) in [
            ("rs:n=4,k=2", 1, "star"),
            ("rs:n=4,k=2", 2, "star"),
            ("replica:n=2", 1, "star"),
            ("replica:n=3", 2, "star"),
            // Asking two of the three costs a third of the upload.
            ("replica:n=3", 1, "tajeddine-2"),
        ] {
            let code = code(description, 256);
            let setting = Setting { words: 20_000, row_bytes: 2048, ..setting(&code, t) };
            assert_eq!(choose(&setting, None).unwrap().scheme.name, expected, "{code} at {t}");
        }
    }

    #[test]
    fn too_much_collusion_names_the_most_there_can_be() {
        let code = code("rs:n=5,k=2", 256);
        assert_fails(choose(&setting(&code, 4), None), "the largest t is 3");
    }
}
