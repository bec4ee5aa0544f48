//! How rbldnsd's datasets are told from other lists, and stored. The command's tests compare their
//! answers with rbldnsd's own.

use super::*;
use crate::{
    ErrorKind,
    table::keys::rbldnsd::Precedence,
    testing::{assert_advises, assert_fails_as},
};
use Match::{Domain, Network};

/// Which entries answer in the table of `text`. `None` if it is no dataset of rbldnsd.
fn precedence(
    name: &str,
    text: &'static str,
    set: impl FnOnce(&mut Options),
) -> Option<Precedence> {
    let mut options = Options::default();
    set(&mut options);
    let mut input = Input::from_reader(name, text.as_bytes(), &options).unwrap();
    input.begin_table().unwrap().keying.matching?.rbldnsd
}

#[test]
fn a_record_has_its_addresses_in_full_and_its_own_value() {
    let text = "# bl\n$1 bl.test\n:3:Ask $1 about $\n10.7\n!10.7.0.9 ; fine\n10.8.0.1-40 :4\n\
                10.16/12 :127.0.1.1:\n2001:db8:5 costs $$1, or #2\n";
    let expected = "entry/address/text 10.7.0.0/16/127.0.0.3/Ask bl.test about $ !10.7.0.9// \
                    10.8.0.1-10.8.0.40/127.0.0.4/Ask bl.test about $ 10.16.0.0/12/127.0.1.1/ \
                    2001:db8:5::/48/127.0.0.3/costs $$1, or #2";
    for bytes in saved(text) {
        assert_eq!(read("t", bytes).unwrap().shown(), expected);
    }
}

#[test]
fn a_dataset_is_told_by_a_line_that_no_other_list_has() {
    for (text, matching, is_dataset) in [
        (":2:Listed\n.a.test\n", None, true),
        ("$TTL 60\n192.0.2.1\n", None, true),
        ("$TTL 60\na.test A 0.0.0.0\n", Some(Domain), false),
        ("a.test :127.0.0.3:Listed\n", Some(Domain), true),
        ("192.0.2.0/24\n!192.0.2.7\n", Some(Network), true),
        (".a.test\n!b.a.test\n", Some(Domain), true),
        ("a.test\n!b.a.test\n", Some(Domain), false),
        ("192.0.2.0/24\n! 2024.10\n", Some(Network), false),
        ("192.0.2.0/24\n::1\n", Some(Network), false),
        (":2:Listed\n.a.test\n", Some(Match::Exact), false),
    ] {
        assert_eq!(
            precedence("t", text, |o| o.matching = matching).is_some(),
            is_dataset,
            "{text}"
        );
    }
    assert!(precedence("t.rbldnsd", "a.test\n", |_| ()).is_some());
}

#[test]
fn an_ip4set_is_told_by_a_range_by_its_own_word_or_by_the_users() {
    let of = |text, select: Option<&str>| {
        precedence("t", text, |options| {
            options.format = Some(Format::Rbldnsd);
            options.select = select.map(Into::into);
        })
    };
    assert_eq!(of("10/8\n", None), Some(Precedence::Narrowest));
    assert_eq!(of("10-11\n", None), Some(Precedence::Octets));
    assert_eq!(of("$DATASET ip4set:bl @\n10/8\n", None), Some(Precedence::Octets));
    assert_eq!(of("10/8\n", Some("ip4set")), Some(Precedence::Octets));
}

#[test]
fn what_one_table_cannot_hold_is_refused() {
    let two = read("t", "$DATASET ip4set a\n192.0.2.1\n$DATASET ip4set b\n192.0.2.2\n");
    assert_fails_as(two, ErrorKind::Invalid, "begins a second dataset");
    assert_fails_as(
        read("t.rbldnsd", "$DATASET acl @\n"),
        ErrorKind::Invalid,
        "no type of dataset",
    );
    let names = read_with("t.rbldnsd", "a.test\n", |options| options.matching = Some(Network));
    assert_advises(names, ErrorKind::Invalid, Hint::Matching, "holds domain rules");
}
