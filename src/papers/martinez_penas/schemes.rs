//! The rates of Martínez-Peñas's two schemes, from Theorem 3 and section 5.

use itertools::{Itertools, iproduct};

use crate::{
    field::Coefficients,
    matrix::Matrix,
    scheme::{Design, Plan, Rate, Setting, schemes, testing::*},
    testing::code,
};

/// The plan that the scheme called `name` makes for `setting`.
pub(super) fn plan(name: &str, setting: &Setting) -> Plan {
    match (schemes().find(|scheme| scheme.name == name).unwrap().design)(setting).unwrap() {
        Design::Plan(plan) => plan,
        _ => panic!("{name} is a plan"),
    }
}

/// The rate of Theorem 3, for `n` served nodes of which the colluding servers hold `tau`.
fn rate(n: usize, k: usize, tau: usize) -> Rate {
    Rate::new((n - k - tau + 1) as u64, n as u64)
}

#[test]
fn theorem_3_both_schemes_have_the_stated_rate_for_every_k_and_t() {
    for (g, r, order) in [(2, 2, 3), (4, 2, 256), (5, 2, 65_536), (3, 3, 4), (4, 3, 13), (2, 4, 9)]
    {
        let n = g * r;
        for (k, t) in iproduct!(1..n, 1..g).filter(|(k, t)| k + r * t <= n) {
            let code = code(&format!("mrlrc:groups={g},r={r},delta=2,k={k}"), order);
            let setting = setting(&code, t);
            let c = n - k - r * t + 1;
            assert_eq!(assert_retrieves("lrc-folded", &setting), rate(n, k, r * t));
            let folded = plan("lrc-folded", &setting);
            let symbols = num_integer::lcm(c, k);
            assert_eq!((folded.stripes, folded.rounds.len()), (symbols / k, symbols / c));
            if k.is_multiple_of(c) {
                assert_eq!(assert_retrieves("lrc-unfolded", &setting), rate(n, k, r * t));
            }
        }
    }
}

#[test]
fn with_r_1_it_is_the_reed_solomon_scheme() {
    for (k, t) in iproduct!(1..6, 1..6).filter(|(k, t)| k + t <= 6) {
        let lrc = code(&format!("mrlrc:groups=6,r=1,delta=1,k={k}"), 256);
        let points = [1, 2, 4, 8, 16, 32];
        assert_eq!(lrc.generator(), &Matrix::vandermonde(lrc.field(), k, &points).reduced());
        let folded = plan("lrc-folded", &setting(&lrc, t));
        assert_eq!(folded.rounds[0].masks.generator, Matrix::vandermonde(lrc.field(), t, &points));
        assert_eq!(folded.traffic(&lrc).form.coefficients == Coefficients::Bits, t == 1);

        let rs = code(&format!("rs:n=6,k={k}"), 256);
        assert_eq!(
            assert_retrieves("lrc-folded", &setting(&lrc, t)),
            assert_retrieves("star", &setting(&rs, t))
        );
    }
}

/// The paper has `τ`, the sum of the `t` largest localities, where pirx has `t` times the largest.
#[test]
fn section_5_1_unequal_groups_have_the_stated_rate_where_t_of_them_are_largest() {
    for (localities, order) in [(&[2, 1, 2, 2][..], 5), (&[3, 1, 2, 3, 2], 256), (&[1, 3, 1], 4)] {
        let g = localities.len();
        let n = localities.iter().sum();
        let r = *localities.iter().max().unwrap();
        for (k, t) in iproduct!(1..n, 1..g).filter(|(k, t)| k + r * t <= n) {
            let list = localities.iter().join("/");
            let code = code(&format!("mrlrc:groups={g},r={list},delta={list},k={k}"), order);
            assert_eq!(assert_retrieves("lrc-folded", &setting(&code, t)), rate(n, k, r * t));
        }
    }
}

#[test]
fn section_5_2_the_local_code_does_not_change_the_rate() {
    let code = code("mrlrc:groups=3,r=4,local=1.1.0.1+1.0.1.1+0.1.1.1,k=6", 4);
    assert_eq!(assert_retrieves("lrc-unfolded", &setting(&code, 1)), rate(12, 6, 4));
}
