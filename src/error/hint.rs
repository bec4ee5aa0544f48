//! Every setting and step that a message can advise, with its name in the Rust API.

/// Declares [`Hint`] and [`HINTS`] from one list, which gives each hint its name in Rust.
macro_rules! hints {
    ($($(#[$doc:meta])+ $hint:ident => $name:literal,)+) => {
        /// A setting to give, change or leave out, or a step to take, that may mend an error.
        ///
        /// It is displayed as its name in this library, as it is in messages.
        ///
        /// ```
        /// # #[cfg(feature = "store")] {
        /// use pirx::{Hint, input::{Input, Options}};
        ///
        /// let unclear = &b"a,b;c\nd,e;f\n"[..];
        /// let error = Input::from_reader("t.csv", unclear, &Options::default()).unwrap_err();
        /// assert_eq!(error.hint(), Some(Hint::Delimiter));
        /// assert!(error.to_string().ends_with("give `Options::delimiter`"));
        /// # }
        /// ```
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Hint {
            $($(#[$doc])+ #[doc = concat!("It is ", $name, ".")] $hint,)+
        }

        /// Every hint, so that a front end can test its words for each.
        pub const HINTS: &[Hint] = &[$(Hint::$hint),+];

        impl Hint {
            /// What the Rust API calls this.
            pub(super) fn rust_name(self) -> &'static str {
                match self {
                    $(Self::$hint => $name,)+
                }
            }
        }
    };
}

hints! {
    // The settings for reading an input.

    /// The input's format.
    Format => "`Options::format`",
    /// The column or field that holds the key.
    Key => "`Options::key`",
    /// Which keys find a record.
    Matching => "`Options::matching`",
    /// The column or field that ends a range.
    Last => "`Options::last`",
    /// The column or field of prefix lengths or netmasks.
    Length => "`Options::length`",
    /// The column or field of numbers of addresses.
    Count => "`Options::count`",
    /// The length of a raw record.
    RecordSize => "`Options::record_size`",
    /// Whether keys match in either case.
    IgnoreCase => "`Options::ignore_case`",
    /// The encoding of a text.
    Encoding => "`Options::encoding`",
    /// What separates cells.
    Delimiter => "`Options::delimiter`",
    /// Whether the first row names the columns.
    Header => "`Options::header`",
    /// The lines to skip at the top.
    SkipLines => "`Options::skip_lines`",
    /// What comment lines begin with.
    Comment => "`Options::comment`",
    /// Whether quotes are plain text.
    NoQuotes => "`Options::no_quotes`",
    /// Which file, sheet or array to read, where there are several.
    Select => "`Options::select`",
    /// The regular expression that reads each line.
    Pattern => "`Options::pattern`",

    // The settings of a build or an update.

    /// The name that a build gives its database.
    Name => "`Build::name`",
    /// The table's layout.
    Layout => "`Build::layout`",
    /// Whether records are compressed.
    Compress => "`Build::compress`",
    /// Whether hashes are stored in place of keys.
    Fingerprints => "`Build::fingerprints`",
    /// What the table is shaped for.
    Tune => "`Build::tune`",
    /// The length of a share's rows.
    RowBytes => "`Build::row_bytes`",
    /// How often the table changes.
    Pace => "`pace`",
    /// The secret under which a build or an update hides the table.
    Hide => "`hide`",
    /// The lengths that a hidden table's entries are padded to.
    Pad => "`Hiding::pad`",
    /// The secret key with which a build or an update signs.
    Sign => "`sign`",
    /// The lifetime that a build or an update gives its signature.
    Expires => "`expires`",
    /// The input that replaces a whole table.
    Replace => "`Update::replace`",
    /// Whether a replacement may have under half the table's records.
    AllowShrink => "`Update::allow_shrink`",
    /// The records that an update adds.
    Put => "`Update::put`",
    /// The keys that an update removes.
    Delete => "`Update::delete`",
    /// Whether an update brings back the content of the version before.
    Revert => "`Update::revert`",
    /// Whether an update may be signed by another key than the last version.
    NewKey => "`Update::new_key`",

    // The settings for keeping shares whole.

    /// The shares that a repair, an export or a recovery reads.
    Shares => "`Repair::folder` or `shares`",
    /// The number of the share to repair.
    ShareNumber => "`Repair::server`",
    /// The path that an export writes to.
    Out => "`out`",
    /// The public keys that an install or a client requires.
    Publisher => "`publisher`",

    // The settings of a client, and for reaching servers.

    /// The database that a client or a repair is to use, where servers hold several.
    Database => "`database`",
    /// The version that a client is pinned to.
    Manifest => "`Builder::manifest`",
    /// The address of a hidden table's gate.
    Gate => "`Builder::gate`",
    /// The number of servers that may pool what they see.
    Collude => "`collude`",
    /// The number of servers that may fail or lie.
    Tolerate => "`Builder::tolerate`",
    /// The kind of query that a client sends, or that a survey prices.
    Queries => "`queries`",
    /// The certificate authorities to trust.
    Ca => "`Connector::ca`",
    /// A server's bearer token.
    Token => "`Connector::token`",
    /// The time for each request.
    Timeout => "`Connector::timeout`",
    /// Whether plain HTTP may leave this machine.
    AllowHttp => "`Connector::allow_http`",

    // The steps.

    /// The step that builds a table.
    Build => "`Build`",
    /// The step that updates a table, or renews its signature.
    Update => "`Update`",
    /// The step that installs a share.
    Install => "`Install`",
    /// The step that restores a share.
    Repair => "`Repair`",
    /// The step that makes a publisher's folder again.
    Recover => "`Recover`",
    /// What makes a publisher's pair of keys.
    SecretKey => "`SecretKey`",
}
