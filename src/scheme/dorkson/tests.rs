use itertools::Itertools;

use super::averaging::Averaged;
use crate::{
    code::Code,
    field::{Coefficients, Element},
    scheme::{Coins, Draw, Protocol, Rate, Setting, Traffic, choose, testing::*},
    testing::{assert_fails, code, rng},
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

#[test]
fn the_star_product_spares_all_that_the_interference_leaves() {
    for (code, [n, k, d]) in mbr_codes(256).chain(mbr_codes(7)) {
        for t in 1..=n - d {
            // The symmetric part of the message comes at one rate, and the rest at a better one.
            let rounds = rate(k * (k + 1) / 2, n - d - t + 1) + rate(k * (d - k), n - k - t + 1);
            let ideal = rate(code.dimension(), n) / rounds;
            let reached = assert_retrieves("pm-star", &setting(&code, t));
            assert!((rate(n - d - t + 1, n)..=ideal).contains(&reached), "{code:?} at t = {t}");
            assert!(reached == ideal || k < d);
        }
    }
    for (code, [n, _, d]) in msr_codes(256).chain(msr_codes(47)) {
        for t in 1..=n - d {
            assert_eq!(assert_retrieves("pm-star", &setting(&code, t)), rate(n - d - t + 1, n));
        }
    }
    // For two stripes, 6 rounds fetch the symmetric parts and 3 fetch the rest.
    let code = code("mbr:n=8,k=3,d=5", 256);
    assert_eq!(assert_retrieves("pm-star", &setting(&code, 2)), rate(12 * 2, (6 + 3) * 8));
}

#[test]
fn the_star_product_decodes_without_any_tolerated_servers() {
    for (description, t, tolerate) in
        [("mbr:n=6,k=3,d=3", 1, 2), ("mbr:n=8,k=2,d=4", 2, 1), ("msr:n=9,k=3", 2, 2)]
    {
        let code = code(description, 256);
        let setting = Setting { tolerate, ..setting(&code, t) };
        let (protocol, servers) = (protocol("pm-star", &setting), Servers::new(&setting));
        let traffic = protocol.traffic();
        let answers = servers.answers(traffic.form, &protocol.draw(&[1], &mut rng(1)).queries);
        for absent in (0..code.servers()).combinations(tolerate) {
            let wrong = vec![0xEE; answers[0].len()];
            let from = |(i, answer)| {
                if absent.contains(&(i / traffic.queries[0])) { &wrong } else { answer }
            };
            let received = answers.iter().enumerate().map(from).map(Vec::as_slice).collect_vec();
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
fn dual_masks_withstand_all_the_collusion_that_the_code_allows() {
    for (code, [n, k, _]) in mbr_codes(256).chain(msr_codes(47)) {
        for t in [1, (n - k).div_ceil(2), n - k].into_iter().dedup() {
            assert_eq!(assert_retrieves("pm-dual", &setting(&code, t)), rate(1, k + t));
        }
    }
    let code = code("msr:n=6,k=3", 256);
    assert_fails(choose(&setting(&code, 4), None), "the largest t is 3");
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

/// A protocol whose masks pass through a fault.
struct Broken(Box<dyn Protocol>, Fault);

#[derive(Clone, Copy)]
enum Fault {
    /// Every mask is bits, whatever is added to it.
    Binary,
    /// Every round has the first round's masks.
    Reused,
    /// A mask is never all zeros.
    Nonzero,
}

struct FaultyCoins<'a> {
    coins: &'a mut dyn Coins,
    fault: Fault,
    first: Option<Vec<Element>>,
}

impl Coins for FaultyCoins<'_> {
    fn below(&mut self, bound: usize) -> usize {
        self.coins.below(bound)
    }

    fn elements(&mut self, order: u32, count: usize) -> Vec<Element> {
        match self.fault {
            Fault::Binary => self.coins.elements(2, count),
            Fault::Reused => {
                self.first.get_or_insert_with(|| self.coins.elements(order, count)).clone()
            }
            Fault::Nonzero => {
                let mut mask = self.coins.elements(order, count);
                mask[0] |= Element::from(mask.iter().all(|&value| value == 0));
                mask
            }
        }
    }
}

impl Protocol for Broken {
    fn traffic(&self) -> Traffic {
        self.0.traffic()
    }

    fn draw(&self, wanted: &[usize], coins: &mut dyn Coins) -> Draw {
        self.0.draw(wanted, &mut FaultyCoins { coins, fault: self.1, first: None })
    }
}

#[test]
fn no_server_s_view_depends_on_the_blocks_until_the_masks_are_broken() {
    for (scheme, description, order, words, fault) in [
        ("shah", "mbr:n=6,k=3,d=3,form=mixed", 9, 1, Fault::Binary),
        ("shah", "mbr:n=4,k=1,d=2,form=mixed", 5, 2, Fault::Binary),
        ("dorkson-1", "msr:n=8,k=3,form=mixed", 16, 1, Fault::Binary),
        ("dorkson-1", "msr:n=4,k=2,form=mixed", 7, 3, Fault::Nonzero),
        ("dorkson-8", "mbr:n=4,k=2,d=2", 4, 2, Fault::Reused),
        ("dorkson-8", "mbr:n=3,k=1,d=1", 3, 2, Fault::Nonzero),
        ("dorkson-10", "rs:n=4,k=2", 256, 4, Fault::Nonzero),
        ("dorkson-10", "rs:n=4,k=2", 5, 2, Fault::Binary),
    ] {
        let code = code(description, order);
        let setting = Setting { words, row_bytes: 32, ..setting(&code, 1) };
        let sound = protocol(scheme, &setting);
        assert_eq!(find_leak(&*sound, &setting), None, "{scheme} on {code}");
        let broken = Broken(sound, fault);
        assert_runs(&broken, &setting);
        assert!(find_leak(&broken, &setting).is_some(), "{scheme} on {code}");
    }
}

#[test]
fn averaging_sends_the_same_bytes_in_every_run() {
    let code = code("mbr:n=4,k=2,d=2", 4);
    let setting = Setting { words: 2, ..setting(&code, 1) };
    let protocol = protocol("dorkson-8", &setting);
    let lengths = |queries: &Vec<Vec<u8>>| queries.iter().map(Vec::len).collect_vec();
    for block in 0..2 {
        let runs = distribution(|coins| {
            protocol.draw(&[block], coins).queries.iter().map(lengths).collect_vec()
        });
        // Two rounds in all but one of 16 stripes, each with a bit for 4 rows of 16 stripes.
        assert_eq!(runs.into_keys().collect_vec(), [vec![vec![8; 30]; 4]]);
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
        ("dorkson-8", "mbr:n=6,k=3,d=3", 1, "2^9 stripes; the limit is 256, which allows 2 words"),
        ("dorkson-8", "mbr:n=4,k=2,d=2", 1, "rows of at least 64 bytes"),
        ("dorkson-9", "rs:n=5,k=2", 1, "[2k, k] code"),
        ("pm-star", "rs:n=5,k=2", 1, "an mbr or msr code"),
        ("pm-star", "msr:n=6,k=3", 3, "at most n − d = 2"),
        ("pm-shared", "mbr:n=32,k=31,d=31", 1, "so large a code"),
    ] {
        assert_fails(choose(&setting(&code(description, 256), t), Some(scheme)), cause);
    }
    let code = code("rs:n=4,k=2", 256);
    let huge = Setting { words: usize::MAX, ..setting(&code, 1) };
    assert_fails(choose(&huge, Some("dorkson-10")), "which allows 8 words");
}
