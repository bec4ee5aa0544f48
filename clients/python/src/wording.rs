//! The library's messages in this package's terms: settings as the arguments of `Client`.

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
        Hint::AllowHttp => "allow_http",
        // Only the command makes keys.
        Hint::SecretKey => return Some("pirx keygen".into()),
        // The rest are for building and keeping shares, which this package does not do.
        _ => return None,
    };
    Some(match value {
        Some(Value::Number(number)) => format!("`{name}={number}`"),
        Some(Value::Choice(text) | Value::Text(text)) => format!("`{name}={text:?}`"),
        None | Some(Value::Any | Value::Switch(_)) => format!("`{name}`"),
    })
}
