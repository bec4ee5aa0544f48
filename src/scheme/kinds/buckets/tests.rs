//! Matching words to buckets: it succeeds whenever Hall's condition holds, and that rarely fails.

use itertools::iproduct;
use rand::RngExt;

use super::*;
use crate::testing::rng;

/// The base-2 logarithm of a union bound on the chance that Hall's condition fails. It fails if some `s`
/// words have all their homes among `s − 1` buckets, however those are split among the three tables.
fn failure_bound(words: usize, buckets: usize, ln_factorial: &[f64]) -> f64 {
    let choose = |n: usize, k: usize| match n.checked_sub(k) {
        Some(rest) => ln_factorial[n] - ln_factorial[k] - ln_factorial[rest],
        None => f64::NEG_INFINITY,
    };
    // Scaling 32 bits makes some buckets a little likelier than others.
    let home = (1.0 / buckets as f64 + 2f64.powi(-32)).ln();
    let inside = |s: usize, counts: [usize; 3]| {
        let ln = |count: usize| ln_factorial[count] - ln_factorial[count - 1];
        s as f64 * (ln(counts[0]) + ln(counts[1]) + ln(counts[2]) + 3.0 * home)
    };
    let mut total = 0.0;
    for s in 4..=words {
        let m = s - 1;
        let sets = choose(words, s);
        if s > 8 {
            // An even split is the likeliest, and by Vandermonde's identity this counts all splits.
            let term =
                sets + choose(3 * buckets, m) + inside(s, [m / 3, (m + 1) / 3, m.div_ceil(3)]);
            total += if term < -100.0 { 1e-43 } else { term.exp() };
            continue;
        }
        for (a, b) in iproduct!(1..m, 1..m).filter(|(a, b)| a + b < m) {
            let ways: f64 = [a, b, m - a - b].iter().map(|&count| choose(buckets, count)).sum();
            total += (sets + ways + inside(s, [a, b, m - a - b])).exp();
        }
    }
    total.log2()
}

#[test]
fn the_chance_of_no_matching_is_below_two_to_the_minus_forty_at_every_size() {
    let mut ln_factorial = vec![0.0];
    for n in 1..=3 * MAX_BUCKETS {
        ln_factorial.push(ln_factorial[n - 1] + (n as f64).ln());
    }

    // The bound grows with the words and falls with the buckets, so one figure covers a range.
    let mut buckets = 1;
    while buckets <= MAX_BUCKETS {
        let last = (buckets + buckets / 500).min(MAX_BUCKETS);
        let bound = failure_bound(words_for(last), buckets, &ln_factorial);
        assert!(bound < -40.0, "{buckets} buckets for {} words: 2^{bound}", words_for(last));
        buckets = last + 1;
    }
    // It is no idle bound: a tenth fewer buckets would break it.
    for words in [16, 100, 1000, 10_000] {
        assert!(words_for(buckets_for(words)) >= words);
        assert!(failure_bound(words, buckets_for(words) * 88 / 100, &ln_factorial) > -40.0);
    }
}

#[test]
fn a_matching_is_found_exactly_when_halls_condition_holds() {
    let mut rng = rng(1);
    let mut matched = 0;
    let mut unmatched = 0;
    for _ in 0..2000 {
        let words = rng.random_range(4..=7);
        let homes = (0..words).map(|_| [(); 3].map(|()| rng.random_range(0..2))).collect_vec();
        let reach = |set: &[&Homes]| {
            (0..3).map(|t| set.iter().map(|h| h[t]).unique().count()).sum::<usize>()
        };
        let holds = homes.iter().powerset().all(|set| reach(&set) >= set.len());
        let owners = matching(&homes, 2);
        assert_eq!(owners.is_some(), holds, "{homes:?}");
        if let Some(owners) = owners {
            matched += 1;
            assert!(owners.iter().flatten().copied().sorted().eq(0..words));
            let at_home = |(i, owner): (usize, &Option<usize>)| {
                owner.is_none_or(|word| usize::from(homes[word][i / 2]) == i % 2)
            };
            assert!(owners.iter().enumerate().all(at_home));
        } else {
            unmatched += 1;
        }
    }
    assert!(matched > 400 && unmatched > 400, "{matched} matched and {unmatched} did not");
}

#[test]
fn any_list_takes_as_many_buckets_as_any_other() {
    let buckets = buckets_for(100);
    for wanted in [vec![7; 100], (500..600).collect(), (0..100).map(|i| i * 9).collect()] {
        let BucketAssignment { words, .. } =
            BucketAssignment::new(&wanted, buckets, &[0..550, 550..1000], &mut rng(2));
        assert_eq!(words.iter().flatten().unique().count(), words_for(buckets));
        assert!(wanted.iter().all(|&word| words.contains(&Some(word))));
    }
}
