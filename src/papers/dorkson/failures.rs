//! What a server learns when it answers wrongly and sees whether the lookup fails.

use itertools::Itertools;

use crate::{
    code::{Code, regenerating::ProductMatrix},
    matrix::Matrix,
    scheme::{
        Setting, choose,
        testing::{Servers, assert_retrieves, distribution, setting},
    },
    testing::code,
};

/// The first server that can learn something of the wanted block by giving one wrong answer. It sees
/// its queries and whether the lookup fails, so it learns if their joint distribution depends on the block.
fn learns_from_failure(scheme: &str, code: &Code, words: usize) -> Option<usize> {
    let setting = Setting { words, row_bytes: 5, ..setting(code, 1) };
    let servers = Servers::new(&setting);
    let field = code.field();
    let protocol = choose(&setting, Some(scheme)).unwrap().protocol;
    let traffic = protocol.traffic();

    let answerers = traffic.queries.iter().enumerate().flat_map(|(server, &n)| vec![server; n]);
    answerers.enumerate().find_map(|(answer, server)| {
        let outcomes = |block: usize| {
            distribution(|coins| {
                let mut draw = protocol.draw(&[block], coins);
                let mut answers = servers.answers(traffic.form, &draw.queries);
                answers[answer][0] = field.add(answers[answer][0].into(), 1) as u8;
                let answers = answers.iter().map(Vec::as_slice).collect_vec();
                let rows = draw.decoder.decode(field, &answers, traffic.form.stripes, 5);
                (draw.queries.swap_remove(server), rows == servers.blocks[block])
            })
        };
        (!(0..servers.blocks.len()).map(outcomes).all_equal()).then_some(server)
    })
}

/// Mixed coding as the thesis has it: server `i` holds block `i`.
fn published(mended: &Code) -> Code {
    let structure = mended.structure::<ProductMatrix>().unwrap();
    let code = structure.clone().mixed_at(&structure.points[..structure.k]).unwrap();
    for server in 0..structure.k {
        let rows = server * code.block_rows()..(server + 1) * code.block_rows();
        let block = Matrix::identity(code.field(), code.dimension()).select_columns(rows);
        assert!(code.generator().select_columns(code.stored(server)).solve(&block).is_some());
    }
    code
}

#[test]
fn mixed_coding_as_published_tells_a_lying_server_about_the_block_and_as_mended_does_not() {
    for (scheme, description, order) in
        [("shah", "mbr:n=6,k=3,d=3,form=mixed", 9), ("dorkson-1", "msr:n=4,k=2,form=mixed", 7)]
    {
        let mended = code(description, order);
        let published = published(&mended);
        assert_eq!(
            assert_retrieves(scheme, &setting(&published, 1)),
            assert_retrieves(scheme, &setting(&mended, 1))
        );
        assert_eq!(learns_from_failure(scheme, &published, 1), Some(0));
        assert_eq!(learns_from_failure(scheme, &mended, 1), None);
    }
    assert_eq!(learns_from_failure("dorkson-1", &code("msr:n=8,k=3,form=mixed", 16), 1), None);
}

#[test]
fn averaging_tells_a_lying_server_nothing() {
    assert_eq!(learns_from_failure("dorkson-8", &code("mbr:n=2,k=1,d=1", 4), 2), None);
    assert_eq!(learns_from_failure("dorkson-10", &code("rs:n=4,k=2", 256), 2), None);
}
