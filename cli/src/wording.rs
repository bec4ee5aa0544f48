//! The library's messages in the command's terms: settings as flags, and steps as subcommands.

use itertools::Itertools;
use pirx::{
    Hint,
    internal::error::{Mention, Value},
};

/// `error` and its causes on one line, each said once.
pub fn explain(error: &anyhow::Error) -> String {
    // The messages of our own errors already include their sources'.
    let is_whole = |cause: &&(dyn std::error::Error + 'static)| {
        cause.is::<pirx::Error>() || cause.is::<pirx_server::Error>()
    };
    error.chain().take_while_inclusive(|cause| !is_whole(cause)).join(": ")
}

/// The flag, with its value, or the subcommand that `mention` stands for.
pub fn words(Mention { hint, value }: &Mention) -> Option<String> {
    let name = name(*hint)?;
    Some(match (hint, value) {
        (Hint::Header, Some(Value::Switch(false))) => "--no-header".into(),
        (Hint::Header, None | Some(Value::Any)) => "--header or --no-header".into(),
        (Hint::Comment, Some(Value::Text(mark))) if mark.is_empty() => "--no-comments".into(),
        (Hint::Comment, Some(Value::Any)) => "--comment or --no-comments".into(),
        // The name of a field is the input's own text, which may hold any character.
        (Hint::Key, Some(Value::Text(field))) => format!("{name} {field:?}"),
        (_, Some(Value::Text(text))) => format!("{name} '{text}'"),
        (_, Some(Value::Choice(choice))) => format!("{name} {choice}"),
        (_, Some(Value::Number(number))) => format!("{name} {number}"),
        (_, None | Some(Value::Any | Value::Switch(_))) => name.into(),
    })
}

// `Hint` is not exhaustive, so it is this lint that names a hint which is missing here.
#[deny(clippy::wildcard_enum_match_arm)]
fn name(hint: Hint) -> Option<&'static str> {
    Some(match hint {
        Hint::Format => "--format",
        Hint::Key => "--key",
        Hint::Matching => "--match",
        Hint::Last => "--last",
        Hint::Length => "--length",
        Hint::Count => "--count",
        Hint::RecordSize => "--record-size",
        Hint::IgnoreCase => "--ignore-case",
        Hint::Encoding => "--encoding",
        Hint::Delimiter => "--delimiter",
        Hint::Header => "--header",
        Hint::SkipLines => "--skip-lines",
        Hint::Comment => "--comment",
        Hint::NoQuotes => "--no-quotes",
        Hint::Select => "--select",
        Hint::Pattern => "--pattern",

        Hint::Name => "--name",
        Hint::Layout => "--layout",
        Hint::Compress => "--compress",
        Hint::Fingerprints => "--fingerprints",
        Hint::Tune => "--tune",
        Hint::RowBytes => "--row-bytes",
        Hint::Pace => "--every",
        Hint::Hide => "--hide",
        Hint::Pad => "--pad",
        Hint::Sign => "--sign",
        Hint::Expires => "--expires",
        Hint::Replace => "--from",
        Hint::AllowShrink => "--allow-shrink",
        Hint::Put => "--put",
        Hint::Delete => "--delete",
        Hint::Revert => "--revert",
        Hint::NewKey => "--new-key",

        Hint::Shares => "--from",
        Hint::ShareNumber => "--server",
        Hint::Out => "--out",
        Hint::Publisher => "--publisher",

        Hint::Database => "--database",
        Hint::Manifest => "--manifest",
        Hint::Gate => "--gate",
        Hint::Collude => "--collude",
        Hint::Tolerate => "--tolerate",
        Hint::Queries => "--queries",
        Hint::Ca => "--ca",
        Hint::Token => "--token-file",
        Hint::Timeout => "--timeout",
        Hint::AllowHttp => "--allow-http",

        Hint::Build => "pirx build",
        Hint::Update => "pirx update",
        Hint::Install => "pirx install",
        Hint::Repair => "pirx repair",
        Hint::Recover => "pirx recover",
        Hint::SecretKey => "pirx keygen",
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use std::io;

    use anyhow::Context;
    use clap::CommandFactory;
    use itertools::iproduct;
    use pirx::{ErrorKind, internal::error::HINTS};

    use super::*;

    /// Whether `name` is a subcommand such as `pirx build`, or a flag of one.
    fn exists(command: &clap::Command, name: &str) -> bool {
        if let Some(subcommand) = name.strip_prefix("pirx ") {
            return command.find_subcommand(subcommand).is_some();
        }
        let arguments = command.get_subcommands().flat_map(clap::Command::get_arguments);
        arguments.filter_map(clap::Arg::get_long).any(|long| name == format!("--{long}"))
    }

    #[test]
    fn every_hint_is_worded_as_a_flag_or_a_subcommand_that_exists() {
        let command = crate::Cli::command();
        let values = [None, Some(Value::Any), Some(Value::Switch(false))];
        let mentions = iproduct!(HINTS, values).map(|(&hint, value)| Mention { hint, value });
        let no_comments = Mention { hint: Hint::Comment, value: Some(Value::Text(String::new())) };

        for mention in mentions.chain([no_comments]) {
            let words = words(&mention).unwrap_or_else(|| panic!("{mention:?} has no words"));
            for name in words.split(" or ") {
                assert!(exists(&command, name), "{mention:?} is worded as {name}");
            }
        }
    }

    #[test]
    fn each_cause_is_said_once() {
        let cause = || io::Error::other("it is full");
        let ours = pirx::Error::new(ErrorKind::Io, "cannot write: it is full").with_source(cause());
        let error = Err::<(), _>(ours.clone()).context("db").unwrap_err();
        assert_eq!(explain(&error), "db: cannot write: it is full");
        assert_eq!(explain(&pirx_server::Error::from(ours).into()), "cannot write: it is full");

        let foreign = anyhow::Error::from(cause()).context("cannot write").context("db");
        assert_eq!(explain(&foreign), "db: cannot write: it is full");
    }
}
