//! The library's messages in this package's terms: settings as the options in `types.ts`.

use pirx::{
    Hint,
    internal::error::{Mention, Value, set_wording},
};

/// Makes the library use these terms. Call it before anything that can fail.
pub fn install() {
    set_wording(words);
}

fn words(Mention { hint, value }: &Mention) -> Option<String> {
    let name = match hint {
        Hint::Database => "database",
        Hint::Manifest => "manifest",
        Hint::Publisher => "publisher",
        Hint::Gate => "gate",
        Hint::Collude => "collude",
        Hint::Tolerate => "tolerate",
        Hint::Queries => "queries",
        Hint::Ca => "ca",
        Hint::Token => "tokens",
        Hint::Timeout => "timeout",
        // Only the command makes keys.
        Hint::SecretKey => return Some("pirx keygen".into()),
        // This package never allows plain HTTP beyond loopback, and builds and keeps no shares.
        _ => return None,
    };
    Some(match value {
        Some(Value::Number(number)) => format!("`{name}: {number}`"),
        Some(Value::Choice(text) | Value::Text(text)) => format!("`{name}: {text:?}`"),
        None | Some(Value::Any | Value::Switch(_)) => format!("`{name}`"),
    })
}
