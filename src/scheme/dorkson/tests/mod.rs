//! The schemes on regenerating codes: their rates, and the collusion and faults that they withstand.

mod views;

use itertools::Itertools;

use super::averaging::Averaged;
use crate::{
    code::Code,
    field::Coefficients,
    matrix::Matrix,
    scheme::{Protocol, Rate, Setting, choose, testing::*},
    testing::{assert_fails, code, field, rng},
};

fn rate(numerator: usize, denominator: usize) -> Rate {
    Rate::new(numerator as u64, denominator as u64)
}

fn protocol(scheme: &str, setting: &Setting) -> Box<dyn Protocol> {
    choose(setting, Some(scheme)).unwrap().protocol
}

/// Every MBR code on up to 7 servers, with `[n, k, d]`.
fn mbr_codes(order: u32) -> impl Iterator<Item = (Code, [usize; 3])> {
    let all = (2..=7).flat_map(|n| (1..n).flat_map(move |d| (1..=d).map(move |k| [n, k, d])));
    all.map(move |[n, k, d]| (code(&format!("mbr:n={n},k={k},d={d}"), order), [n, k, d]))
}

/// Every MSR code on up to 10 servers, with `[n, k, d]`.
fn msr_codes(order: u32) -> impl Iterator<Item = (Code, [usize; 3])> {
    let all = (2..=5).flat_map(|k| (2 * k - 1..=10).map(move |n| [n, k, 2 * k - 2]));
    all.map(move |[n, k, d]| {
        let form = if n % 2 == 0 { "plain" } else { "systematic" };
        (code(&format!("msr:n={n},k={k},form={form}"), order), [n, k, d])
    })
}

/// The star product's rate on columns of this dimension: the better of its two kinds of mask.
fn star_rate([n, k, dimension]: [usize; 3], t: usize) -> Rate {
    let reed_solomon = rate((n + 1).saturating_sub(dimension + t), n);
    if t == 1 { reed_solomon } else { reed_solomon.max(rate(1, k + t)) }
}

#[test]
fn the_star_product_withstands_all_the_collusion_that_an_msr_code_allows() {
    for (code, [n, k, d]) in msr_codes(256).chain(msr_codes(47)) {
        for t in 1..=n - k {
            assert_eq!(assert_retrieves("pm-star", &setting(&code, t)), star_rate([n, k, d], t));
        }
        assert_fails(choose(&setting(&code, n - k + 1), None), &format!("largest t is {}", n - k));
    }
}

#[test]
fn the_star_product_reads_the_last_columns_of_an_mbr_code_at_a_better_rate() {
    for (code, [n, k, d]) in mbr_codes(256).chain(mbr_codes(7)) {
        for t in 1..=n - k {
            let first = star_rate([n, k, d], t);
            let last = star_rate([n, k, k], t);
            let answers = rate(k * (k + 1), 2) / first + rate(k * (d - k), 1) / last;
            let ideal = rate(code.dimension(), 1) / answers;
            assert_eq!(assert_retrieves("pm-star", &setting(&code, t)), ideal, "{code:?}, t = {t}");
        }
    }
    // Two stripes take 6 rounds for their symmetric parts, and 3 for the rest.
    let two_stripes = assert_retrieves("pm-star", &setting(&code("mbr:n=8,k=3,d=5", 256), 2));
    assert_eq!(two_stripes, rate(2 * 12, (6 + 3) * 8));
    // The symmetric part takes 3 rounds of 4 dual masks, and the rest 2 rounds of all 8 servers.
    let both_masks = assert_retrieves("pm-star", &setting(&code("mbr:n=8,k=2,d=7", 256), 2));
    assert_eq!(both_masks, rate(13, 3 * 4 + 2 * 8));
}

#[test]
fn on_whole_rows_the_star_product_gives_up_rate_for_upload() {
    for (code, [n, k, _]) in mbr_codes(256).chain(msr_codes(47)) {
        for t in 1..=n - k {
            let setting = Setting { words: 8, ..setting(&code, t) };
            let lean = protocol("pm-lean", &setting).traffic();
            let best = protocol("pm-star", &setting).traffic();
            assert_eq!(lean.form.stripes, 1);
            assert!(lean.cost(&setting).bytes_up <= best.cost(&setting).bytes_up);
            assert!(assert_retrieves("pm-lean", &setting) <= best.rate(&setting));
        }
    }
    // Two rounds of 3 symbols, each with 5 answers for the interference.
    let code = code("msr:n=12,k=3", 256);
    assert_eq!(assert_retrieves("pm-lean", &setting(&code, 2)), rate(6, 2 * (3 + 5)));
}

#[test]
fn the_star_product_decodes_without_any_tolerated_servers() {
    let cases = [("mbr:n=6,k=3,d=3", 1, 2), ("mbr:n=9,k=2,d=4", 2, 1), ("msr:n=11,k=3", 2, 2)];
    for ((description, t, tolerate), scheme) in
        cases.into_iter().cartesian_product(["pm-star", "pm-lean"])
    {
        let code = code(description, 256);
        let setting = Setting { tolerate, ..setting(&code, t) };
        let protocol = protocol(scheme, &setting);
        let servers = Servers::new(&setting);
        let traffic = protocol.traffic();
        let answers = servers.answers(traffic.form, &protocol.draw(&[1], &mut rng(1)).queries);
        let wrong = vec![0xEE; answers[0].len()];
        for absent in (0..code.servers()).combinations(tolerate) {
            let senders = (0..code.servers()).flat_map(|i| vec![i; traffic.queries[i]]);
            let received = senders
                .zip(&answers)
                .map(|(server, answer)| if absent.contains(&server) { &wrong[..] } else { answer })
                .collect_vec();
            let decoder = protocol.decoder_without(&absent).unwrap();
            let rows =
                decoder.decode(code.field(), &received, traffic.form.stripes, setting.row_bytes);
            assert_eq!(rows, servers.blocks[1]);
        }
    }
}

#[test]
fn one_mask_for_all_columns_reaches_the_capacity_of_mds_codes_and_on_mbr_codes_passes_it() {
    for (code, [n, k, _]) in msr_codes(256).chain(msr_codes(47)) {
        assert_eq!(assert_retrieves("pm-shared", &setting(&code, 1)), rate(n - k, n));
    }
    for (code, [n, k, d]) in mbr_codes(256).chain(mbr_codes(7)) {
        let expected =
            rate(3 * (n - k) * (2 * d - k + 1), 6 * d * n + 3 * n + 1 - 3 * n * k - k * k);
        assert_eq!(assert_retrieves("pm-shared", &setting(&code, 1)), expected);
        assert!(expected > rate(n - k, n) || k == 1);
    }
}

#[test]
fn two_halves_that_each_determine_the_message_need_not_be_an_mds_code() {
    let binary = |rows: [[u8; 6]; 3]| {
        Code::from_generator(Matrix::from_rows(&field(2), &rows).unwrap()).unwrap()
    };
    let splits = binary([[1, 1, 0, 0, 0, 0], [0, 0, 1, 0, 1, 1], [0, 1, 0, 1, 0, 1]]);
    assert_eq!(assert_retrieves("dorkson-9", &setting(&splits, 1)), rate(1, 2));
    assert_eq!(assert_retrieves("dorkson-10", &setting(&splits, 1)), rate(4, 7));
    // Two of the three message symbols are on three servers only.
    let lopsided = binary([[1, 0, 1, 0, 0, 0], [0, 1, 1, 0, 0, 0], [0, 0, 0, 1, 1, 1]]);
    assert_fails(choose(&setting(&lopsided, 1), Some("dorkson-9")), "do not split");
}

#[test]
fn masks_are_bits_against_single_servers() {
    for (description, schemes) in [
        ("mbr:n=7,k=2,d=3", &["dorkson-2", "dorkson-5", "pm-star", "pm-shared"][..]),
        ("msr:n=7,k=3", &["dorkson-3", "dorkson-4", "dorkson-6", "dorkson-7", "pm-shared"]),
        ("rs:n=6,k=3", &["dorkson-9"]),
    ] {
        let code = code(description, 256);
        for scheme in schemes {
            let form = protocol(scheme, &setting(&code, 1)).traffic().form;
            assert_eq!(form.coefficients, Coefficients::Bits, "{scheme}");
        }
    }
}

#[test]
fn several_keys_share_a_run_where_that_is_cheaper() {
    let code = code("msr:n=10,k=3", 256);
    let table = Setting { words: 50_000, row_bytes: 4096, ..setting(&code, 1) };
    let blocks =
        |wanted| choose(&Setting { wanted, ..table }, None).unwrap().protocol.traffic().blocks;
    assert_eq!([1, 2, 100].map(blocks), [1, 2, 2]);
}

#[test]
fn runs_are_no_wider_than_the_keys_need() {
    let code = code("mbr:n=11,k=2,d=3", 256);
    for (wanted, blocks) in [(1, 4), (2, 2), (4, 4), (5, 3), (8, 4)] {
        let setting = Setting { wanted, ..setting(&code, 1) };
        assert_eq!(protocol("dorkson-5", &setting).traffic().blocks, blocks);
        assert_eq!(assert_retrieves("dorkson-5", &setting), rate(5 * blocks, 3 * (2 * blocks + 3)));
    }
}

#[test]
fn mixed_coding_serves_any_number_of_words() {
    for (scheme, description, order, expected) in [
        ("shah", "mbr:n=2,k=1,d=1,form=mixed", 3, rate(1, 2)),
        ("shah", "mbr:n=13,k=5,d=6,form=mixed", 65_536, rate(1, 3)),
        ("dorkson-1", "msr:n=4,k=2,form=mixed", 7, rate(1, 4)),
        ("dorkson-1", "msr:n=13,k=4,form=mixed", 256, rate(1, 4)),
    ] {
        let code = code(description, order);
        for words in [1, 5] {
            assert_eq!(assert_retrieves(scheme, &Setting { words, ..setting(&code, 1) }), expected);
        }
    }
}

#[test]
fn averaging_improves_any_plan_of_one_mask_by_the_same_factor() {
    for (scheme, description, order, stripes) in [
        ("dorkson-4", "msr:n=6,k=3", 256, 4),
        ("dorkson-6", "msr:n=6,k=2", 7, 7),
        ("dorkson-1", "msr:n=4,k=2,form=mixed", 8, 8),
    ] {
        let code = code(description, order);
        let setting = Setting { words: 1, ..setting(&code, 1) };
        let averaged = Averaged::new(protocol(scheme, &setting), &setting).unwrap();
        let factor = assert_runs(&averaged, &setting) / assert_retrieves(scheme, &setting);
        assert_eq!(factor, rate(stripes, stripes - 1));
    }
}

#[test]
fn a_scheme_that_does_not_apply_says_what_it_needs() {
    for (scheme, description, t, cause) in [
        ("shah", "mbr:n=6,k=3,d=3", 1, "form=mixed, on at least 6 servers"),
        ("shah", "mbr:n=6,k=3,d=3,form=mixed", 2, "only against single servers"),
        ("dorkson-1", "mbr:n=6,k=3,d=3,form=mixed", 1, "needs an msr code"),
        ("dorkson-2", "mbr:n=6,k=3,d=3,form=mixed", 1, "mixes several blocks"),
        ("dorkson-2", "mbr:n=5,k=3,d=3", 1, "at least 6 servers"),
        ("dorkson-3", "msr:n=6,k=3", 1, "at least 7 servers"),
        ("dorkson-7", "msr:n=5,k=3", 1, "at least 6 servers"),
        ("dorkson-5", "mbr:n=6,k=3,d=3", 2, "only against single servers"),
        ("dorkson-8", "mbr:n=6,k=3,d=3", 1, "2^9 stripes, and the limit is 256"),
        ("dorkson-8", "mbr:n=6,k=3,d=3", 1, "2 words, for which this table needs rows of about 33"),
        ("dorkson-8", "mbr:n=10,k=1,d=9", 1, "not even one word"),
        ("dorkson-8", "mbr:n=4,k=2,d=2", 1, "rows of at least 64 bytes"),
        ("dorkson-9", "rs:n=5,k=2", 1, "[2k, k] code"),
        ("pm-star", "rs:n=5,k=2", 1, "an mbr or msr code"),
        ("pm-star", "msr:n=6,k=3", 4, "n − k = 3"),
        ("pm-star", "mbr:n=33,k=30,d=31", 3, "so large a code"),
        ("pm-shared", "mbr:n=32,k=31,d=31", 1, "so large a code"),
    ] {
        assert_fails(choose(&setting(&code(description, 256), t), Some(scheme)), cause);
    }
    let msr = code("msr:n=6,k=3", 256);
    let code = code("rs:n=4,k=2", 256);
    let faulty = Setting { tolerate: 2, ..setting(&msr, 1) };
    assert_fails(choose(&faulty, Some("pm-star")), "at most n − d = 2");
    let huge = Setting { words: usize::MAX, ..setting(&code, 1) };
    assert_fails(choose(&huge, Some("dorkson-10")), "that allows 8 words");
}
