//! Emulation: its rates on every family of codes, and its privacy by enumerating the servers' views.

use itertools::{Itertools, iproduct};

use super::*;
use crate::{
    code::pir::PirCode,
    field::{Coefficients, Element, Form},
    scheme::{Rate, choose, testing::*},
    testing::{assert_fails, code, field},
};

/// Few enough words to enumerate every coin.
fn tiny(code: &Code, collude: usize) -> Setting<'_> {
    Setting { words: 2, ..setting(code, collude) }
}

#[test]
fn every_family_retrieves_at_the_emulated_rate() {
    for (description, order, k) in [
        ("parity:s=4", 2, 2),
        ("cubic:s=8,sets=4", 13, 4),
        ("majority-logic:n=15,sets=5", 256, 5),
        ("steiner:points=7,size=3", 65_536, 4),
        ("constant-weight:parities=5,sets=3", 9, 3),
        ("pir:s=5,sets=4", 4, 4),
        ("pir-array:t=2", 256, 15),
    ] {
        let code = code(description, order);
        let rate = |stripes: usize| Rate::new(stripes as u64, code.generator().columns() as u64);
        assert_eq!(assert_retrieves("emulation-2", &setting(&code, 1)), rate(1));
        for t in 1..k {
            assert_eq!(assert_retrieves("emulation-k", &setting(&code, t)), rate(k - t));
        }
    }
}

#[test]
fn a_small_field_uses_as_few_sets_as_will_do() {
    let code = code("majority-logic:n=15,sets=5", 2);
    assert_eq!(assert_retrieves("emulation-k", &setting(&code, 2)), Rate::new(1, 15));
}

#[test]
fn masks_are_bits_where_they_can_be() {
    let code = code("steiner:points=7,size=3", 256);
    for (name, t, expected) in [
        ("emulation-2", 1, Coefficients::Bits),
        ("emulation-k", 1, Coefficients::Bits),
        ("emulation-k", 2, Coefficients::Field),
        ("emulation-k", 3, Coefficients::Bits),
    ] {
        let retrieval = choose(&setting(&code, t), Some(name)).unwrap();
        assert_eq!(retrieval.protocol.traffic().form.coefficients, expected);
    }
}

#[test]
fn the_views_of_t_servers_are_the_same_for_every_word_and_those_of_more_are_not() {
    let generator = Matrix::from_rows::<u8>(&field(2), &[[1, 0, 0, 1], [0, 1, 1, 1]]).unwrap();
    let array = PirCode { generator, symbols_per_server: 2, sets: vec![vec![vec![0], vec![1]]; 2] };
    for (code, name, t) in [
        (code("parity:s=2", 3), "emulation-2", 1),
        (code("cubic:s=2,sets=3", 256), "emulation-2", 1),
        (code("cubic:s=2,sets=3", 256), "emulation-k", 1),
        (code("cubic:s=2,sets=3", 256), "emulation-k", 2),
        (array.into_code().unwrap(), "emulation-2", 1),
    ] {
        let protocol = choose(&tiny(&code, t), Some(name)).unwrap().protocol;
        assert_eq!(find_leak(&*protocol, &tiny(&code, t)), None);
        assert!(find_leak(&*protocol, &tiny(&code, t + 1)).is_some());
    }
}

#[test]
fn any_two_of_four_replicas_see_the_same_for_every_row() {
    let protocol = KServer::new(&field(4), 4, 2).unwrap();
    for pair in (0..4).combinations(2) {
        let view = |wanted| {
            distribution(|coins| {
                let queries = protocol.queries(2, wanted, coins);
                [queries[pair[0]].clone(), queries[pair[1]].clone()]
            })
        };
        assert!(view(0) == view(1));
    }
}

/// The first set of `collude` servers whose view of one emulation depends on the part or the word.
fn find_part_leak(emulation: &Emulation<impl Replicated>, collude: usize) -> Option<Vec<usize>> {
    (0..emulation.code.servers()).combinations(collude).find(|set| {
        let view = |(part, word)| {
            distribution(|coins| {
                let queries = emulation.draw_part(part, word, coins).queries;
                set.iter().map(|&server| queries[server].clone()).collect_vec()
            })
        };
        !iproduct!(0..emulation.code.dimension(), 0..emulation.words).map(view).all_equal()
    })
}

#[test]
fn one_emulation_hides_its_part_from_single_servers_but_not_from_two() {
    let code = code("cubic:s=4,sets=3", 2);
    let against_two = KServer::new(code.field(), 3, 2).unwrap();
    let emulation = Emulation::new(&tiny(&code, 2), against_two).unwrap();
    assert_eq!(find_part_leak(&emulation, 1), None);
    assert!(find_part_leak(&emulation, 2).is_some());
}

/// Two replicas whose queries `edit` has changed.
struct Edited {
    sound: TwoServer,
    edit: fn(&mut [Vec<Element>]),
}

impl Edited {
    fn new(edit: fn(&mut [Vec<Element>])) -> Self {
        Self { sound: TwoServer::new(&field(2)), edit }
    }
}

impl Replicated for Edited {
    fn privacy(&self) -> usize {
        1
    }

    fn form(&self) -> Form {
        self.sound.form()
    }

    fn queries(&self, rows: usize, wanted: usize, coins: &mut dyn Coins) -> Vec<Vec<Element>> {
        let mut queries = self.sound.queries(rows, wanted, coins);
        (self.edit)(&mut queries);
        queries
    }

    fn reconstruction(&self) -> Matrix {
        self.sound.reconstruction()
    }
}

/// Changes both queries alike, so that the first has even weight and the second odd.
fn make_first_even(queries: &mut [Vec<Element>]) {
    let parity = queries[0].iter().fold(0, |sum, bit| sum ^ bit);
    for query in queries {
        query[0] ^= parity;
    }
}

#[test]
fn the_part_stays_hidden_when_the_replicas_queries_can_be_told_apart() {
    let code = code("cubic:s=4,sets=3", 2);
    let emulation = Emulation::new(&tiny(&code, 1), Edited::new(make_first_even)).unwrap();
    assert_runs(&emulation, &tiny(&code, 1));
    assert_eq!(find_part_leak(&emulation, 1), None);
}

#[test]
fn enumeration_rejects_a_mask_that_leaves_one_row_bare() {
    let bare = |queries: &mut [Vec<Element>]| {
        let mask = queries[0][0];
        for query in queries {
            query[0] ^= mask;
        }
    };
    let code = code("parity:s=2", 2);
    let emulation = Emulation::new(&tiny(&code, 1), Edited::new(bare)).unwrap();
    assert_runs(&emulation, &tiny(&code, 1));
    assert_eq!(find_leak(&emulation, &tiny(&code, 1)), Some(vec![0]));
}

#[test]
fn whether_a_wrong_answer_spoils_the_block_does_not_depend_on_the_word() {
    let code = code("cubic:s=2,sets=3", 256);
    let table = tiny(&code, 1);
    let servers = Servers::new(&table);
    let protocol = choose(&table, Some("emulation-2")).unwrap().protocol;
    let form = protocol.traffic().form;
    for wrong in 0..code.servers() * code.dimension() {
        let spoiled = |word: usize| {
            distribution(|coins| {
                let draw = protocol.draw(&[word], coins);
                let mut answers = servers.answers(form, &draw.queries);
                answers[wrong][0] ^= 1;
                let answers = answers.iter().map(Vec::as_slice).collect_vec();
                draw.decoder.decode(code.field(), &answers, 1, table.row_bytes)
                    != servers.blocks[word]
            })
        };
        assert_eq!(spoiled(0), spoiled(1));
    }
}

#[test]
fn an_emulation_that_does_not_apply_says_why() {
    let rs = code("rs:n=4,k=2", 256);
    let cubic = code("cubic:s=4,sets=3", 256);
    assert_fails(choose(&setting(&rs, 1), Some("emulation-2")), "disjoint recovery sets");
    assert_fails(choose(&setting(&cubic, 2), Some("emulation-2")), "gives is 1");
    assert_fails(choose(&setting(&cubic, 3), Some("emulation-k")), "3 recovery sets give is 2");
    let five = KServer::new(cubic.field(), 5, 1).unwrap();
    assert_fails(Emulation::new(&setting(&cubic, 1), five), "needs 5 recovery sets, not 3");
}
