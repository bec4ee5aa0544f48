//! The file of bearer tokens, whose lines are `TOKEN [NAME [COUNT/DURATION]]`.

use std::{
    collections::{HashMap, hash_map::Entry},
    sync::Arc,
};

use itertools::Itertools;

use crate::gate::KeyQuota;

/// What stands for a name where a token has none. No real name begins with a parenthesis.
pub const UNNAMED: &str = "(unnamed)";
const NAME_CHARS: usize = 64;
/// A token of fewer characters may be guessed.
pub const STRONG_CHARS: usize = 16;

/// What one line of the file says.
#[derive(Clone, PartialEq, Eq)]
pub struct Account {
    /// The hash of the token.
    pub token: blake3::Hash,
    /// What its requests are counted under. Several tokens may have one name.
    pub name: Arc<str>,
    /// Its own quota at a gate.
    pub quota: Option<KeyQuota>,
    /// Whether the token has fewer than [`STRONG_CHARS`] characters.
    pub is_weak: bool,
}

/// The accounts, by the hashes of their tokens. So the time of a search shows nothing of a token.
#[derive(Default)]
pub struct Tokens(HashMap<blake3::Hash, Account>);

impl Tokens {
    /// The accounts on the lines of `text` that are well formed, and the first thing wrong with the rest.
    ///
    /// A faulty line may have been meant to restrict its token, so that is left out whatever other lines
    /// say. A fault never quotes its line, any word of which may be a token.
    pub fn parse(text: &str) -> (Self, Option<String>) {
        let mut tokens = Self::default();
        let mut fault = None;
        let mut doubtful = Vec::new();
        for (line, number) in text.lines().zip(1..) {
            let words: Vec<_> =
                line.split_whitespace().take_while(|word| !word.starts_with('#')).collect();
            let Some((token, rest)) = words.split_first() else { continue };
            if let Err(cause) = parse_account(token, rest).and_then(|account| tokens.add(account)) {
                fault.get_or_insert(format!("line {number} {cause}"));
                doubtful.push(blake3::hash(token.as_bytes()));
            }
        }
        for token in doubtful {
            tokens.0.remove(&token);
        }
        if tokens.0.is_empty() {
            fault.get_or_insert("it holds none, so nobody is let in; write one a line".into());
        }
        (tokens, fault)
    }

    fn add(&mut self, account: Account) -> Result<(), &'static str> {
        match self.0.entry(account.token) {
            Entry::Occupied(earlier) if *earlier.get() != account => {
                Err("repeats a token with another name or quota")
            }
            entry => {
                entry.or_insert(account);
                Ok(())
            }
        }
    }

    /// The number of tokens that are so short that they may be guessed.
    pub fn weak(&self) -> usize {
        self.0.values().filter(|account| account.is_weak).count()
    }

    /// The account of `token`, if it has one.
    pub fn find(&self, token: &str) -> Option<Account> {
        self.0.get(&blake3::hash(token.as_bytes())).cloned()
    }
}

/// The account of `token`, from the `rest` of the words on its line.
fn parse_account(token: &str, rest: &[&str]) -> Result<Account, &'static str> {
    const SHAPE: &str =
        "must be a token, then perhaps a name of one word, then perhaps a quota such as 100/1d";

    if !token.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Err("must begin with a token of printable ASCII");
    }
    // Otherwise the word "Bearer" would let anyone in, and the token would be shown as its name.
    if token.eq_ignore_ascii_case("bearer") && !rest.is_empty() {
        return Err("must begin with the token itself, and not with the word Bearer");
    }
    let (name, quota) = match *rest {
        [] => (None, None),
        [quota] if quota.contains('/') => (None, Some(quota)),
        [name] => (Some(name), None),
        [name, quota] => (Some(name), Some(quota)),
        _ => return Err(SHAPE),
    };
    if name.is_some_and(|name| !is_name(name) || name == token) {
        return Err(
            "must have a name that is not its token, of a letter or a digit and then at most 63 of those and . _ - @ + :",
        );
    }
    // Otherwise a customer's name would let anyone in, and its token would be stored and shown.
    if name
        .is_some_and(|name| name.len() > token.len() && looks_random(name) && !looks_random(token))
    {
        return Err(
            "seems to have a name and then a token: put the token first, and make it long and random",
        );
    }
    Ok(Account {
        is_weak: token.len() < STRONG_CHARS,
        token: blake3::hash(token.as_bytes()),
        name: name.unwrap_or(UNNAMED).into(),
        quota: quota.map(str::parse).transpose().map_err(|_| SHAPE)?,
    })
}

/// Whether `word` is long, and mixes digits with letters or cases with each other as no name would.
fn looks_random(word: &str) -> bool {
    let kind = |c: char| (c.is_numeric(), c.is_uppercase());
    let kinds = word.chars().filter(|c| c.is_alphanumeric()).map(kind);
    word.len() >= STRONG_CHARS && kinds.dedup().count() > 7
}

fn is_name(word: &str) -> bool {
    // A spreadsheet would take a name that began with a mark for a formula.
    word.starts_with(char::is_alphanumeric)
        && word.chars().count() <= NAME_CHARS
        && word.chars().all(|c| c.is_alphanumeric() || "._-@+:".contains(c))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_has_a_token_and_perhaps_a_name_and_a_quota() {
        let text = "# all\r\n a#1 \r\n\r\nb\tbob # paid\r\nc zoë@example.org 5/1h\nd 7/1d\na#1\n";
        let (tokens, fault) = Tokens::parse(text);
        assert_eq!(fault, None);
        for (token, name, quota) in [
            ("a#1", UNNAMED, None),
            ("b", "bob", None),
            ("c", "zoë@example.org", Some("5/60m")),
            ("d", UNNAMED, Some("7/24h")),
        ] {
            let account = tokens.find(token).unwrap();
            assert_eq!(&*account.name, name);
            assert_eq!(account.quota, quota.map(|quota| quota.parse().unwrap()));
        }
        assert!(tokens.find("bob").is_none() && tokens.find("b\tbob").is_none());
    }

    #[test]
    fn a_bad_line_lets_nobody_in_and_is_not_quoted() {
        let long = format!("sesame {}", "n".repeat(65));
        for line in [
            "sesame two words",
            "sesame acme 100",
            "sesame acme 100/1x",
            "sesame acme 1/1d more",
            "sesame 1/1d acme",
            "sesame (unnamed)",
            "sesame a\"b",
            "sesame sesame",
            "sesameé",
            "Bearer sesame",
            "sesame 9f2c41d07be35a68c1e4",
            "sesame-street-holdings 3fa85f64-5717-4562-b3fc-2c963f66afa6",
            "sesame qXvTbnRwkLpzHsdYmcJe 5/1d",
            &long,
        ] {
            let (tokens, fault) = Tokens::parse(&format!("good\n{line}\n"));
            let fault = fault.unwrap();
            assert!(fault.starts_with("line 2 ") && !fault.contains("sesame"), "{line}: {fault}");
            assert!(tokens.0.len() == 1 && tokens.find("good").is_some(), "{line}");
        }

        for text in ["a ann 9/1d\na ann 0/1d\na ann 9/1d\n", "a ann\na ann 0/1x\n"] {
            let (tokens, fault) = Tokens::parse(text);
            assert!(fault.unwrap().starts_with("line 2 ") && tokens.find("a").is_none(), "{text}");
        }
    }

    #[test]
    fn a_long_name_is_not_taken_for_a_token() {
        let text =
            "a AcmeWidgetsEurope\nb customer-00000017\n9f2c41d07be35a68c1e4 cus_N4fR7q2LkP9xW1\n";
        let (tokens, fault) = Tokens::parse(text);
        assert_eq!(fault, None);
        assert_eq!(tokens.weak(), 2);
    }
}
