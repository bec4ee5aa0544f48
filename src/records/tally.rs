//! Counts what is skipped or odd, so that one warning can report it all.

/// The most characters of a user's text that a message quotes.
const EXCERPT_CHARS: usize = 48;

/// How often something happened, and where it first did.
#[derive(Default)]
pub(crate) struct Tally {
    count: u64,
    first: String,
}

impl Tally {
    /// Counts one more. Only the first `place` is ever computed, so it may be slow.
    pub fn add(&mut self, place: impl FnOnce() -> String) {
        if self.is_empty() {
            self.first = place();
        }
        self.count += 1;
    }

    /// Takes back the last that was counted.
    #[cfg(feature = "store")]
    pub fn retract(&mut self) {
        self.count -= 1;
    }

    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// A warning that says `what` was counted, unless nothing was. The `advice` may be empty.
    pub fn report(&self, what: &str, advice: &str) -> Option<String> {
        let Self { count, first } = self;
        let which = if *count == 1 { "at" } else { "the first at" };
        let pause = if advice.is_empty() { "" } else { "; " };
        (*count > 0).then(|| format!("{what}: {count}, {which} {first}{pause}{advice}"))
    }
}

/// The beginning of a user's text, quoted for a message.
pub(crate) fn excerpt(text: &str) -> String {
    match text.char_indices().nth(EXCERPT_CHARS) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}
