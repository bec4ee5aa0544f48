//! The flags that say how text is read, for every command that takes an input.

use pirx::input::Options;

#[derive(clap::Args)]
#[command(next_help_heading = "Reading the input")]
pub struct TextArgs {
    /// The text's encoding, such as utf-8, utf-16le or windows-1252.
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// What separates the cells: a character, tab, or none.
    #[arg(long, value_name = "CHAR")]
    delimiter: Option<String>,
    /// The number of lines above the table.
    #[arg(long, value_name = "N")]
    skip_lines: Option<usize>,
    /// Skip the lines that begin with this.
    #[arg(long, value_name = "PREFIX", conflicts_with = "no_comments")]
    comment: Option<String>,
    /// No line is a comment.
    #[arg(long)]
    no_comments: bool,
    /// Quotes are ordinary characters.
    #[arg(long)]
    no_quotes: bool,
}

impl TextArgs {
    pub fn apply(self, options: &mut Options) {
        options.encoding = self.encoding;
        options.delimiter = self.delimiter;
        options.skip_lines = self.skip_lines;
        options.comment = self.comment.or(self.no_comments.then(String::new));
        options.no_quotes = self.no_quotes;
    }
}
