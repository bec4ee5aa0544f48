//! How messages name a setting or a step: in the terms of the front end that the user is using.
//!
//! A message formats a [`Hint`], or a [`Mention`] of one with a value. By default that writes its
//! name in the Rust API. A front end, which is the command or the Python or JavaScript package, has
//! its own copy of this library, and calls [`set_wording`] once before it uses it.
//!
//! The words are chosen as the text is written, and are never replaced in it later. So a user's text
//! stays as it is, and the words survive wherever a message goes as a string: into a warning, a log
//! line, another error, or an error of serde's.

use std::{fmt, sync::OnceLock};

use super::Hint;

/// A front end's words for a mention, or `None` if it does not offer that setting or step.
type Wording = fn(&Mention) -> Option<String>;

static WORDING: OnceLock<Wording> = OnceLock::new();

/// Makes all later messages name settings and steps by `wording`. Only the first call counts.
pub fn set_wording(wording: Wording) {
    WORDING.get_or_init(|| wording);
}

/// A setting or a step as a message names it.
#[derive(Debug, Clone)]
pub struct Mention {
    /// The setting or the step.
    pub hint: Hint,
    /// What the setting is, or should be, set to.
    pub value: Option<Value>,
}

/// The value of a setting, in a form that tells a front end how to write it.
#[derive(Debug, Clone)]
pub enum Value {
    /// Every value, for a front end that has several names for one setting.
    Any,
    /// On or off.
    Switch(bool),
    /// A count, or a column's number.
    Number(usize),
    /// One of a fixed set of words, such as `csv`.
    Choice(String),
    /// Free text, such as a pattern.
    Text(String),
}

/// The mentions of a setting with each sort of [`Value`].
impl Hint {
    pub(crate) fn any(self) -> Mention {
        self.with(Value::Any)
    }

    pub(crate) fn switch(self, is_on: bool) -> Mention {
        self.with(Value::Switch(is_on))
    }

    pub(crate) fn number(self, number: usize) -> Mention {
        self.with(Value::Number(number))
    }

    pub(crate) fn choice(self, choice: impl fmt::Display) -> Mention {
        self.with(Value::Choice(choice.to_string()))
    }

    pub(crate) fn text(self, text: impl Into<String>) -> Mention {
        self.with(Value::Text(text.into()))
    }

    fn with(self, value: Value) -> Mention {
        Mention { hint: self, value: Some(value) }
    }

    /// Whether the front end has this setting, so that it is worth advising.
    pub(crate) fn is_offered(self) -> bool {
        WORDING.get().is_none_or(|wording| wording(&self.into()).is_some())
    }
}

impl From<Hint> for Mention {
    fn from(hint: Hint) -> Self {
        Self { hint, value: None }
    }
}

impl fmt::Display for Hint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Mention::from(*self).fmt(f)
    }
}

impl fmt::Display for Mention {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(words) = WORDING.get().and_then(|wording| wording(self)) {
            return f.write_str(&words);
        }

        let name = self.hint.rust_name();
        match &self.value {
            None | Some(Value::Any) => f.write_str(name),
            Some(Value::Switch(is_on)) => write!(f, "{name} = {is_on}"),
            Some(Value::Number(number)) => write!(f, "{name} = {number}"),
            Some(Value::Choice(choice)) => write!(f, "{name} = {choice}"),
            Some(Value::Text(text)) => write!(f, "{name} = {text:?}"),
        }
    }
}
