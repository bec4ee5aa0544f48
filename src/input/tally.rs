//! Counting what is skipped or odd, so that none of it passes in silence.

/// How often something happened, and where it first did.
#[derive(Default)]
pub(crate) struct Tally {
    count: u64,
    first: String,
}

impl Tally {
    pub fn add(&mut self, place: impl FnOnce() -> String) {
        if self.is_empty() {
            self.first = place();
        }
        self.count += 1;
    }

    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    pub fn report(&self, what: &str, advice: &str) -> Option<String> {
        let Self { count, first } = self;
        let which = if *count == 1 { "at" } else { "the first at" };
        let pause = if advice.is_empty() { "" } else { "; " };
        (*count > 0).then(|| format!("{what}: {count}, {which} {first}{pause}{advice}"))
    }
}
