//! Choosing a scheme and drawing its queries, and what is said when no scheme applies.

use itertools::Itertools;

use super::{Setting, choose, schemes, testing::*};
use crate::{
    code::Code,
    matrix::Matrix,
    testing::{assert_fails, code, field},
};

#[test]
fn an_unknown_scheme_lists_those_there_are() {
    assert!(schemes().map(|scheme| scheme.name).all_unique());
    let code = code("rs:n=4,k=2", 256);
    assert_fails(
        choose(&setting(&code, 1), Some("chor")),
        "no scheme \"chor\"; there are subset, one-row, star, ",
    );
}

#[test]
fn a_code_that_allows_no_retrieval_says_what_would() {
    let bare = Matrix::from_rows(&field(2), &[[1u16, 1, 0], [0, 0, 1]]).unwrap();
    let bare = Code::from_generator(bare).unwrap();
    assert_fails(choose(&setting(&bare, 1), None), "none at any t");
    assert_fails(choose(&setting(&bare, 1), Some("kumar-2")), "only on servers [2]");

    let hamming = code("hamming:m=3", 2);
    for t in [3, 7, usize::MAX] {
        assert_fails(choose(&setting(&hamming, t), None), "the largest t is 2");
    }
    assert_fails(choose(&setting(&hamming, 0), None), "at least 1");
}

#[test]
fn a_query_that_no_server_would_take_is_refused_before_it_is_drawn() {
    let code = code("rs:n=4,k=2", 256);
    for words in [1 << 30, usize::MAX] {
        let huge = Setting { words, ..setting(&code, 1) };
        assert_fails(choose(&huge, Some("star")), "the limit is 67108864");
        assert_fails(choose(&huge, None), "build with longer rows");
    }
}

#[test]
fn a_query_drawn_in_several_slices_selects_the_right_word() {
    for (order, t) in [(256, 1), (13, 2)] {
        let code = code("rs:n=5,k=2", order);
        let setting = Setting { words: 4200, row_bytes: 6, ..setting(&code, t) };
        let protocol = choose(&setting, Some("star")).unwrap().protocol;
        let servers = Servers::new(&setting);
        for wanted in [0, 1367, 1368, 4095, 4096, 4199] {
            let draw = protocol.draw(&[wanted], &mut crate::testing::rng(1));
            let form = protocol.traffic().form;
            let answers = servers.answers(form, &draw.queries);
            let answers = answers.iter().map(Vec::as_slice).collect_vec();
            assert_eq!(
                draw.decoder.decode(code.field(), &answers, form.stripes, 6),
                servers.blocks[wanted]
            );
        }
    }
}
