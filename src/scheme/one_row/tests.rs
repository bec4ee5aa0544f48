//! The scheme that fetches one row: every row decodes, and no t servers see which it is.

use itertools::Itertools;

use super::*;
use crate::{
    query::{MAX_FOLD, Queries},
    scheme::{Allowed, Masks, choose, favours_row_blocks, testing::*},
    testing::{self, assert_fails, code},
};

fn of_rows(code: &Code, collude: usize) -> Setting<'_> {
    Setting { has_row_blocks: true, ..setting(code, collude) }
}

#[test]
fn every_row_decodes_and_any_one_wrong_answer_spoils_every_row() {
    for (description, order, t, scheme, servers) in [
        ("rs:n=6,k=4", 256, 1, "one-row", 5),
        ("rs:n=6,k=4", 13, 2, "one-row", 6),
        ("parity:s=4", 256, 1, "one-row", 5),
        ("cubic:s=9,sets=3", 256, 1, "one-row", 12),
        ("cubic:s=9,sets=3", 256, 1, "emulation-2", 15),
        ("hamming:m=3", 2, 1, "one-row", 6),
    ] {
        let code = code(description, order);
        let setting = of_rows(&code, t);
        let retrieval = choose(&setting, Some(scheme)).unwrap();
        let table = Servers::new(&setting);
        assert_eq!(retrieval.traffic.queries.iter().filter(|&&count| count == 1).count(), servers);
        for (block, row) in table.blocks.concat().chunks(setting.row_bytes).enumerate() {
            let draw = retrieval.protocol.draw(&[block], &mut testing::rng(block as u64));
            let decode = |answers: &[Vec<u8>]| {
                let answers = answers.iter().map(Vec::as_slice).collect_vec();
                draw.decoder.decode(code.field(), &answers, 1, setting.row_bytes)
            };
            let answers = table.answers(retrieval.traffic.form, &draw.queries);
            assert_eq!(decode(&answers), row, "{description}");
            for liar in 0..servers {
                let mut answers = answers.clone();
                answers[liar][0] = u8::from(answers[liar][0] == 0);
                assert_ne!(decode(&answers), row, "{description}: server {liar}, block {block}");
            }
        }
    }
}

#[test]
fn no_t_servers_see_which_row_or_word_it_is() {
    for (description, order, t) in [("cubic:s=4,sets=3", 2, 1), ("rs:n=4,k=2", 5, 2)] {
        let code = code(description, order);
        let setting = Setting { words: 2, ..of_rows(&code, t) };
        let protocol = choose(&setting, Some("one-row")).unwrap().protocol;
        assert_eq!(find_leak(&*protocol, &setting), None);
        assert!(find_leak(&*protocol, &Setting { collude: t + 1, ..setting }).is_some());
    }
}

#[test]
fn the_certificate_refuses_a_row_that_shows_or_an_answer_that_goes_unread() {
    let code = code("cubic:s=4,sets=3", 2);
    let Ok(Design::Rows(plan)) = design(&of_rows(&code, 1), fewest_others) else { panic!() };
    let with_masks = |servers: Vec<usize>, unmasked| {
        let entry = |_, query| u16::from(Some(query) != unmasked);
        let generator = crate::matrix::Matrix::from_fn(code.field(), 1, servers.len(), entry);
        let masks = Arc::new(Masks { servers, generator, proven_privacy: 0 });
        let rounds = vec![Round { masks, ..plan.rounds[0].clone() }];
        Plan { rounds, ..plan }.certify_rows(&of_rows(&code, 1)).map(drop)
    };
    let servers = &plan.rounds[0].masks.servers;
    assert_fails(with_masks(servers.clone(), Some(3)), "it is not private");
    assert_fails(with_masks(servers[..5].into(), None), "is in no check");
}

#[test]
fn on_a_large_compact_table_each_server_makes_the_fewest_passes() {
    for (description, collude, tolerate, passes) in [
        ("parity:s=4", 1, 0, 1),
        ("cubic:s=9,sets=3", 1, 0, 1),
        ("rs:n=5,k=2", 1, 0, 1),
        ("rs:n=6,k=4", 1, 0, 1),
        ("rs:n=4,k=2", 2, 0, 1),
        ("rs:n=6,k=4", 2, 0, 1),
        ("rs:n=4,k=2", 1, 1, 2),
    ] {
        let code = code(description, 256);
        let allowed = Allowed::new(Queries::Auto, MAX_FOLD, 1);
        let has_row_blocks = favours_row_blocks(&code, collude);
        let setting = Setting {
            collude,
            tolerate,
            allowed,
            has_row_blocks,
            ..Setting::new(&code, 200_000, 900)
        };
        let queries = choose(&setting, None).unwrap().traffic.queries;
        assert_eq!(queries.iter().max(), Some(&passes), "{description} at t = {collude}");
    }
}
