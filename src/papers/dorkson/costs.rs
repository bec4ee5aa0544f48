//! The costs of Dorkson's constructions: storage overhead, download cost and repair ratio, counted
//! in bytes moved and compared with each one's own analysis. Table 8.1 misprints the overhead of
//! Construction 4 and leaves `p` out of the download cost of Construction 5.

use itertools::Itertools;

use crate::{
    code::{Code, regenerating::testing::repair},
    scheme::{
        Rate, Setting, choose,
        testing::{Servers, setting},
    },
    testing::{code, rng},
};

fn ratio(numerator: usize, denominator: usize) -> Rate {
    Rate::new(numerator as u64, denominator as u64)
}

/// The three costs by which the thesis compares constructions.
#[derive(Debug, Clone, Copy, PartialEq)]
struct Costs {
    /// The bytes stored for each byte of the table.
    storage: Rate,
    /// The bytes downloaded for each byte fetched.
    download: Rate,
    /// The bytes moved for each byte that a repair restores.
    repair: Rate,
}

/// Stores a table, fetches blocks and repairs server 0 from as few helpers as will do.
fn measure(scheme: &str, code: &Code, words: usize, row_bytes: usize) -> Costs {
    let setting = Setting { words, row_bytes, ..setting(code, 1) };
    let servers = Servers::new(&setting);
    let table = servers.blocks.concat();
    let encoder = code.generator().transpose();
    let encode = |word: &[u8]| encoder.apply(&word.chunks(row_bytes).collect_vec(), row_bytes);
    let stored = table.chunks(code.dimension() * row_bytes).flat_map(encode).concat();

    let protocol = choose(&setting, Some(scheme)).unwrap().protocol;
    let traffic = protocol.traffic();
    let wanted = (0..servers.blocks.len()).rev().cycle().take(traffic.blocks).collect_vec();
    let draw = protocol.draw(&wanted, &mut rng(4));
    let answers = servers.answers(traffic.form, &draw.queries);
    let answers = answers.iter().map(Vec::as_slice).collect_vec();
    let fetched = draw.decoder.decode(code.field(), &answers, traffic.form.stripes, row_bytes);
    assert_eq!(fetched, wanted.iter().map(|&block| servers.blocks[block].clone()).concat());

    let helpers = (1..code.servers()).collect_vec();
    let repaired =
        (1..code.servers()).find_map(|count| repair(code, 0, &helpers[..count])).unwrap();
    Costs {
        storage: ratio(stored.len(), table.len()),
        download: ratio(answers.concat().len(), fetched.len()),
        repair: ratio(repaired.moved, repaired.restored),
    }
}

/// What `measure` gives for a table of 3 words, on the code `description` over GF(256).
fn costs(scheme: &str, description: &str) -> Costs {
    measure(scheme, &code(description, 256), 3, 4)
}

/// A printed figure: `value` rounded to `places` decimal places, without the point.
fn printed(value: Rate, places: u32) -> u64 {
    (value * 10u64.pow(places)).round().to_integer()
}

/// The rate as the tables print it.
fn printed_rate(costs: Costs) -> u64 {
    printed(costs.download.recip(), 4)
}

#[test]
fn shah_s_scheme_costs_what_table_5_1_says_for_odd_numbers_of_records() {
    for (m, r, expected) in
        [(3, 3, [300, 300]), (3, 4, [356, 267]), (5, 5, [333, 333]), (5, 6, [360, 300])]
    {
        let code = code(&format!("mbr:n={},k={m},d={r},form=mixed", 2 * r), 256);
        let Costs { storage, download, repair } = measure("shah", &code, 1, 4);
        assert_eq!([storage, download].map(|cost| printed(cost, 2)), expected);
        assert_eq!((download, repair), (ratio(4 * r, 2 * r - m + 1), 1.into()));
    }
}

#[test]
fn construction_1_costs_what_table_5_1_says() {
    for (m, expected) in [(2, 200), (3, 267), (4, 300), (5, 320), (6, 333)] {
        let code = code(&format!("msr:n={},k={m},form=mixed", 4 * m - 4), 256);
        let Costs { storage, download, repair } = measure("dorkson-1", &code, 1, 4);
        assert_eq!((printed(storage, 2), download, repair), (expected, 4.into(), 2.into()));
    }
}

#[test]
fn construction_2_downloads_as_much_as_it_stores() {
    for (k, r) in [(1, 1), (2, 5), (3, 3), (4, 6)] {
        let cost = ratio(2 * r * (k + r), k * (2 * r - k + 1));
        let measured = costs("dorkson-2", &format!("mbr:n={},k={k},d={r}", k + r));
        assert_eq!(measured, Costs { storage: cost, download: cost, repair: 1.into() });
    }
    for (k, table_5_5) in [(3, 3333), (5, 3000), (8, 2813), (10, 2750)] {
        let measured = costs("dorkson-2", &format!("mbr:n={},k={k},d={k}", 2 * k));
        assert_eq!(printed_rate(measured), table_5_5);
    }
}

#[test]
fn constructions_3_and_4_trade_storage_for_download() {
    for (k, table_5_9) in [(3, 4286), (5, 3846), (8, 3636), (10, 3571)] {
        let third = costs("dorkson-3", &format!("msr:n={},k={k}", 3 * k - 2));
        let storage = ratio(3 * k - 2, k);
        let download = ratio(3 * k - 2, k);
        assert_eq!(third, Costs { storage, download, repair: 2.into() });
        assert_eq!(printed_rate(third), table_5_9);

        let fourth = costs("dorkson-4", &format!("msr:n={},k={k}", 3 * k - 3));
        let storage = ratio(3 * k - 3, k);
        let download = 3.into();
        assert_eq!(fourth, Costs { storage, download, repair: 2.into() });
    }
}

#[test]
fn construction_5_has_the_rates_of_table_6_4() {
    for (p, rates) in [
        (2, [4444, 4000, 3750, 3667]),
        (4, [5333, 4800, 4500, 4400]),
        (7, [5833, 5250, 4922, 4813]),
    ] {
        for (k, rate) in [3, 5, 8, 10].into_iter().zip(rates) {
            let n = (p + 1) * k;
            let measured = costs("dorkson-5", &format!("mbr:n={n},k={k},d={k}"));
            let storage = ratio(2 * n, k + 1);
            let download = ratio(2 * n, p * (k + 1));
            assert_eq!(measured, Costs { storage, download, repair: 1.into() });
            assert_eq!(printed_rate(measured), rate);
        }
    }
}

#[test]
fn construction_6_has_the_rates_of_table_6_5() {
    for (p, rates) in [
        (2, [6000, 5556, 5333, 5263]),
        (4, [7500, 7143, 6957, 6897]),
        (7, [8400, 8140, 8000, 7955]),
    ] {
        for (k, rate) in [3, 5, 8, 10].into_iter().zip(rates) {
            let n = (p + 2) * k - 2;
            let measured = measure("dorkson-6", &code(&format!("msr:n={n},k={k}"), 512), 3, 4);
            let storage = ratio(n, k);
            let download = ratio(n, p * k);
            assert_eq!(measured, Costs { storage, download, repair: 2.into() });
            assert_eq!(printed_rate(measured), rate);
        }
    }
}

#[test]
fn construction_7_has_the_rates_of_table_6_7() {
    for ((p, rate), k) in
        [(2, 5000), (4, 6667), (7, 7778)].into_iter().cartesian_product([3, 5, 8, 10])
    {
        let n = (p + 2) * (k - 1);
        let measured = measure("dorkson-7", &code(&format!("msr:n={n},k={k}"), 512), 3, 4);
        // The table's row for 7 records at k = 3 needs 21 servers, and has 18. They serve 6.
        let (p, rate) = if p * k > n { (6, 6667) } else { (p, rate) };
        let storage = ratio(n, k);
        let download = ratio(n, p * (k - 1));
        assert_eq!(measured, Costs { storage, download, repair: 2.into() });
        assert_eq!(printed_rate(measured), rate);
    }
}

#[test]
fn construction_8_has_the_rate_of_theorem_7_1() {
    // Masks are bits in characteristic 2, so there `q` is 2.
    for (order, q, m, [n, k, r]) in [
        (5, 5usize, 1, [4, 2, 2]),
        (3, 3, 3, [3, 1, 1]),
        (256, 2, 2, [7, 2, 3]),
        (8, 2, 2, [6, 3, 3]),
    ] {
        let p = (n - r) / k;
        let stripes = q.pow((m * r) as u32);
        let code = code(&format!("mbr:n={n},k={k},d={r}"), order);
        let storage = ratio(2 * n * r, k * (2 * r - k + 1));
        let download = storage * ratio(stripes - 1, p * stripes);
        let measured = measure("dorkson-8", &code, m, 2 * stripes);
        assert_eq!(measured, Costs { storage, download, repair: 1.into() });
    }
}

#[test]
fn construction_9_has_rate_one_half() {
    for k in 1..=6 {
        let measured = costs("dorkson-9", &format!("rs:n={},k={k}", 2 * k));
        assert_eq!(measured, Costs { storage: 2.into(), download: 2.into(), repair: ratio(k, 1) });
    }
}

#[test]
fn construction_10_has_the_rate_of_theorem_7_3() {
    for (q, m) in [(5usize, 1), (5, 3), (13, 2)] {
        let stripes = q.pow(m as u32);
        let measured = measure("dorkson-10", &code("rs:n=4,k=2", q as u32), m, stripes);
        let storage = 2.into();
        let download = ratio(2 * (stripes - 1), stripes);
        assert_eq!(measured, Costs { storage, download, repair: 2.into() });
    }
}

#[test]
fn construction_10_meets_the_capacity_of_mds_codes_in_characteristic_2() {
    for ((k, order), m) in
        [(1, 2), (2, 4), (3, 256), (4, 65_536)].into_iter().cartesian_product(1..=6)
    {
        let code = code(&format!("rs:n={},k={k}", 2 * k), order);
        // Equation 4.3.
        let capacity = ratio(1, 2) / (ratio(1, 1) - ratio(1, 2).pow(m as i32));
        assert_eq!(measure("dorkson-10", &code, m, 128).download.recip(), capacity);
    }
}
