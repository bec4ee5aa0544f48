//! What an error says, and how it keeps its kind, its hint and its source.

use std::{
    error::Error as _,
    io,
    panic::{RefUnwindSafe, UnwindSafe},
};

use super::{Error, ErrorKind, Hint, error};
use crate::testing::find_source;

#[test]
fn an_error_can_be_cloned_and_go_anywhere() {
    fn copy<T: Clone + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>(value: &T) -> T {
        value.clone()
    }
    let error = copy(&Error::new(ErrorKind::Device, "it failed").with_source(std::fmt::Error));
    assert_eq!(error.to_string(), "it failed");
    assert!(error.source().unwrap().is::<std::fmt::Error>());
}

#[test]
fn an_io_error_is_the_source_and_its_text_is_in_the_message() {
    for cause in [io::Error::from_raw_os_error(2), io::Error::new(io::ErrorKind::TimedOut, "late")]
    {
        let error = Error::io("cannot read t", &cause).context("line 1");
        assert_eq!(error.to_string(), format!("line 1: cannot read t: {cause}"));

        let source = find_source::<io::Error>(&error);
        assert_eq!(source.kind(), cause.kind());
        assert_eq!(source.raw_os_error(), cause.raw_os_error());
    }
}

#[test]
fn an_error_keeps_its_kind_and_hint_when_more_is_said_of_it() {
    let inner = error!(Unsupported, hint = Hint::Layout.choice("compact"), "give {hint}");
    let error = inner.context("db").followed_by(", or give up");
    assert_eq!(error.to_string(), "db: give `Build::layout` = compact, or give up");
    assert_eq!(error.kind(), ErrorKind::Unsupported);
    assert_eq!(error.hint(), Some(Hint::Layout));
    assert_eq!(find_source::<Error>(&error).to_string(), "db: give `Build::layout` = compact");
}

#[test]
fn a_value_follows_the_name_that_its_setting_has_in_rust() {
    for (mention, words) in [
        (Hint::Comment.any(), "`Options::comment`"),
        (Hint::Comment.text("#"), "`Options::comment` = \"#\""),
        (Hint::Header.switch(false), "`Options::header` = false"),
        (Hint::Tolerate.number(1), "`Builder::tolerate` = 1"),
    ] {
        assert_eq!(mention.to_string(), words);
    }
}
