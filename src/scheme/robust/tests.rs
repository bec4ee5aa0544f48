//! The robust scheme: it survives the faults that a code's distance allows, and stays private.

use itertools::Itertools;

use super::Audit;
use crate::{
    code::Code,
    field::Coefficients,
    matrix::Matrix,
    scheme::{Rate, Setting, choose, testing::*},
    testing::{self, assert_fails, code, field},
};

fn faulty(code: &Code, collude: usize, tolerate: usize) -> Setting<'_> {
    Setting { tolerate, ..setting(code, collude) }
}

/// Asserts that the block decodes when any F servers answer with noise, and that an audit passes
/// exactly when they are left out. Returns the rate.
#[track_caller]
fn assert_survives(scheme: &str, setting: &Setting) -> Rate {
    let Setting { code, row_bytes, .. } = *setting;
    let protocol = choose(setting, Some(scheme)).unwrap().protocol;
    let servers = Servers::new(setting);
    let form = protocol.traffic().form;
    let mut rng = testing::rng(1);
    let piece = form.piece_bytes(code.field(), row_bytes);
    let queries = protocol.draw(&[1], &mut rng).queries;
    let (plan, _) = protocol.plan().unwrap();
    let audit = Audit::new(plan, code, row_bytes);

    for liars in (0..code.servers()).combinations(setting.tolerate) {
        let reply = |(server, queries): (usize, &Vec<Vec<u8>>)| {
            if liars.contains(&server) {
                testing::row(&mut rng, code.field(), queries.len() * piece)
            } else {
                queries.iter().flat_map(|query| servers.answer(server, form, query)).collect()
            }
        };
        let replies = queries.iter().enumerate().map(reply).collect_vec();
        let answers = replies.iter().flat_map(|reply| reply.chunks(piece)).collect_vec();
        let decoder = protocol.decoder_without(&liars).unwrap();
        let block = decoder.decode(code.field(), &answers, form.stripes, row_bytes);
        assert_eq!(block, servers.blocks[1], "{code:?} without {liars:?}");

        let passes_without = |absent: &[usize]| {
            let kept =
                |(server, reply)| (!absent.contains(&server)).then_some(Vec::as_slice(reply));
            audit.passes(&replies.iter().enumerate().map(kept).collect_vec(), &servers.blocks[1])
        };
        assert!(passes_without(&liars));
        assert!(!passes_without(&liars[1..]), "{code:?} misses liar {}", liars[0]);
    }
    protocol.traffic().rate(setting)
}

fn hamming() -> Code {
    let checks = [[1u16, 0, 1, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1, 1]];
    Code::from_generator(Matrix::from_rows(&field(2), &checks).unwrap().kernel()).unwrap()
}

#[test]
fn reed_solomon_survives_whenever_k_plus_t_servers_are_left() {
    for (n, order) in [(3, 3), (4, 256), (5, 65_536), (6, 13), (7, 8)] {
        for (k, t, faults) in itertools::iproduct!(1..n, 1..n, 1..n) {
            let code = code(&format!("rs:n={n},k={k}"), order);
            let setting = faulty(&code, t, faults);
            if n - faults >= k + t {
                let rate = Rate::new((n - faults - k - t + 1) as u64, n as u64);
                assert_eq!(assert_survives("robust-rs", &setting), rate);
                assert_survives("robust", &setting);
            } else {
                assert!(choose(&setting, Some("robust-rs")).is_err());
            }
        }
    }
}

#[test]
fn a_long_code_rests_on_the_proof() {
    let code = code("rs:n=60,k=19", 256);
    for (scheme, t) in [("robust-rs", 10), ("robust", 1)] {
        let setting = faulty(&code, t, 12);
        let protocol = choose(&setting, Some(scheme)).unwrap().protocol;
        assert_runs(&*protocol, &setting);
        assert!(protocol.decoder_without(&(0..60).step_by(5).collect_vec()).is_ok());
    }
}

#[test]
fn other_codes_survive_what_their_distance_allows() {
    assert_survives("robust", &faulty(&code("replica:n=4", 2), 1, 2));
    assert_survives("robust", &faulty(&hamming(), 1, 1));
    assert_survives("robust", &faulty(&code("mbr:n=6,k=2,d=3", 256), 1, 2));
    assert_survives("robust", &faulty(&code("msr:n=6,k=3", 256), 1, 1));
    assert_survives("robust", &faulty(&code("mbr:n=8,k=2,d=2", 13), 2, 1));
    assert_fails(choose(&faulty(&hamming(), 1, 2), Some("robust")), "does not decode");
    assert_fails(choose(&faulty(&hamming(), 1, 1), Some("robust-rs")), "Reed-Solomon");
}

#[test]
fn masks_stay_bits_against_single_servers() {
    let code = code("rs:n=4,k=2", 256);
    let large = Setting { words: 10_000, ..faulty(&code, 1, 1) };
    let traffic = choose(&large, None).unwrap().protocol.traffic();
    assert_eq!(traffic.form.coefficients, Coefficients::Bits);
}

#[test]
fn redundancy_leaves_the_servers_views_the_same_for_every_block() {
    let code = code("rs:n=3,k=1", 3);
    let tiny = Setting { words: 2, ..faulty(&code, 1, 1) };
    for scheme in ["robust-rs", "robust"] {
        assert_eq!(find_leak(&*choose(&tiny, Some(scheme)).unwrap().protocol, &tiny), None);
    }
}

#[test]
fn too_many_faults_are_refused_with_the_bound() {
    let code = code("rs:n=4,k=2", 256);
    assert_fails(choose(&faulty(&code, 1, 2), Some("robust-rs")), "n − F ≥ k + t");
    assert_fails(choose(&faulty(&code, 1, usize::MAX), None), "tolerate fewer");
}
