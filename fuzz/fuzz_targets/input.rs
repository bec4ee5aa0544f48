//! Any bytes as an input. What is read as a table must come back the same from an export.

#![no_main]

use std::io::Cursor;

use pirx::{
    input::{Input, Options},
    internal::fuzzing,
    table::{Format, Match},
};

/// The options that three bytes of the fuzzer's data choose.
fn options(flags: u8, kind: u8, rules: u8) -> Options {
    let is_set = |bit: u8| flags >> bit & 1 == 1;
    let mut options = Options::default();
    options.header = is_set(2).then_some(is_set(3));
    options.key = is_set(4).then(|| ["k", "k.k", "k[]"][usize::from(kind >> 4) % 3].into());
    options.select = (kind >= 0xF0).then(|| "k".into());
    let formats = [
        Format::List,
        Format::Hashes,
        Format::Hosts,
        Format::Adblock,
        Format::Map,
        Format::Rpz,
        Format::Rbldnsd,
        Format::P2p,
        Format::Dnsmasq,
        Format::Unbound,
        Format::Checksums,
        Format::Keyed,
    ];
    options.format = formats.get(usize::from(kind & 15)).copied();
    options.pattern = (kind & 15 == 11).then(|| r"(\w+)\W(?<k>.*)?".into());
    let kinds = [Match::Domain, Match::Network, Match::Prefix];
    options.matching = kinds.get(usize::from(rules & 7)).copied();
    options.last = (rules >= 0xE0).then(|| "2".into());
    options.comment = is_set(5).then(|| "//".into());
    options.skip_lines = is_set(6).then_some(1);
    options.no_quotes = is_set(7);
    options
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some((&[flags, kind, rules], data)) = data.split_first_chunk() else { return };
    let name = ["t", "t.csv", "t.tsv", "t.json"][usize::from(flags & 3)];
    let options = options(flags, kind, rules);
    let Ok(input) = Input::from_reader(name, Cursor::new(data.to_vec()), &options) else { return };
    let format = input.schema().format();
    let Ok(rows) = fuzzing::read_input(input) else { return };

    // Reading takes invisible marks off the first column, which need not have been the key before.
    let is_marked = rows.iter().any(|row| !row[0].is_ascii());
    if format == Format::Csv && !rows.is_empty() && !is_marked {
        let mut options = Options::default();
        options.header = Some(false);
        options.delimiter = Some(",".into());
        let again = Input::from_reader("t.csv", Cursor::new(fuzzing::write_csv(&rows)), &options);
        assert_eq!(fuzzing::read_input(again.unwrap()).unwrap(), rows);
    }
});
