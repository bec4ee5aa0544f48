//! A hidden table's dialect, which tells of its keys and so is encrypted in the published folder.
//!
//! It stays with its table because an edition that is read in another way would make every key absent.

use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::json;

use crate::{hiding::entry::Cipher, records::StoredDialect, store::hidden::Seeded};

/// The text is padded with spaces to a multiple of this, which nearly every dialect fits in.
const PADDED_BYTES: usize = 2048;

fn cipher(secret: &Seeded, database: &str) -> Cipher {
    Cipher::new(&secret.derive_key("pirx 2027-01-02 cipher of a dialect", database))
}

pub(super) fn seal(dialect: &StoredDialect, secret: &Seeded, database: &str) -> StoredDialect {
    let mut text = serde_json::to_vec(dialect).expect("a dialect is a JSON object");
    text.resize(text.len().next_multiple_of(PADDED_BYTES), b' ');
    let sealed = BASE64_STANDARD.encode(cipher(secret, database).seal(&[], text));
    StoredDialect::new(&json!({ "sealed": sealed }))
}

/// The dialect that was `sealed`, unless that is damaged.
pub(super) fn open(
    sealed: &StoredDialect,
    secret: &Seeded,
    database: &str,
) -> Option<StoredDialect> {
    let sealed = BASE64_STANDARD.decode(sealed.sealed()?).ok()?;
    serde_json::from_slice(&cipher(secret, database).open(&[], &sealed)?).ok()
}
