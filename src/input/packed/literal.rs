//! The parts of a spreadsheet's format that numbers and dates show alike.

use ssfmt::ast::FormatPart as Part;

/// The text that `part` of a format shows whatever the value, such as a currency sign.
pub(super) fn literal(part: &Part) -> &str {
    match part {
        Part::Literal(text) | Part::EscapedLiteral(text) => text,
        Part::Locale(locale) => locale.currency.as_deref().unwrap_or_default(),
        Part::Percent => "%",
        Part::DecimalPoint => ".",
        Part::Skip(_) => " ",
        _ => "",
    }
}
