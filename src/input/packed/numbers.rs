//! A number as a spreadsheet's format shows it.
//!
//! `ssfmt` parses the formats. It rounds in binary and overflows past 2^64, so digits are made here,
//! from the 15 decimal ones that a spreadsheet keeps.

use ssfmt::{
    DateSystem, FormatOptions, NumberFormat, Section,
    ast::{Condition, FormatPart as Part},
};

use super::{dates, literal::literal};

/// The 15 digits of `value`, as a cell without a format would show them if it were wide enough.
pub(super) fn plain(value: f64) -> String {
    format!("{value:.14e}").parse().unwrap_or(value).to_string()
}

/// `value` in this `format`. `None` if that would hide it, or cannot show it.
pub(super) fn show(value: f64, format: &NumberFormat, date_system: DateSystem) -> Option<String> {
    if !value.is_finite() {
        return None;
    }
    let sections = format.sections();
    let (section, is_for_negatives) = section_for(value, sections)?;
    let text = render(value, section, date_system)?;

    // A section for negative numbers writes its own sign, unless it differs from the first only in colour.
    let has_sign = is_for_negatives
        && (std::ptr::eq(section, &sections[0])
            || render(value, &sections[0], date_system).is_none_or(|other| other != text));
    // A date before 1900 is a negative number, and has no sign.
    let is_date = section.has_date_parts() && dates::has_calendar(section);
    let needs_minus =
        value < 0.0 && !has_sign && !is_date && text.contains(|c| matches!(c, '1'..='9'));
    Some(if needs_minus { format!("-{text}") } else { text })
}

/// `value` as `section` shows it, with no sign but what the section writes. `None` if that is nothing.
fn render(value: f64, section: &Section, date_system: DateSystem) -> Option<String> {
    let text = if section.has_date_parts() {
        dates::show(value, section, date_system)?
    } else if section.parts.iter().any(|part| matches!(part, Part::Fraction { .. })) {
        fraction(value.abs(), section)?
    } else {
        digits(value.abs(), &section.parts)
    };
    let text = text.trim();
    (!text.is_empty()).then(|| text.to_owned())
}

/// The section that shows `value`, and whether it is for negative numbers alone.
fn section_for(value: f64, sections: &[Section]) -> Option<(&Section, bool)> {
    let is_text = |section: &&Section| section.has_text_placeholder() && sections.len() > 1;
    let sections: Vec<_> = sections.iter().take(3).filter(|section| !is_text(section)).collect();
    let condition = |index: usize| match (sections[index].condition, index, sections.len()) {
        (Some(own), ..) => Some(own),
        (None, 0, 2) if sections[1].condition.is_none() => Some(Condition::GreaterOrEqual(0.0)),
        (None, 0, 2..) => Some(Condition::GreaterThan(0.0)),
        (None, 1, 3) => Some(Condition::LessThan(0.0)),
        (None, 1, 2) if sections[0].condition.is_none() => Some(Condition::LessThan(0.0)),
        _ => None,
    };
    let index = (0..sections.len())
        .find(|&index| condition(index).is_none_or(|own| own.evaluate(value)))?;
    let is_for_negatives = match condition(index) {
        Some(Condition::LessThan(bound)) => bound <= 0.0,
        Some(Condition::LessOrEqual(bound) | Condition::Equal(bound)) => bound < 0.0,
        _ => false,
    };
    Some((sections[index], is_for_negatives))
}

fn fraction(value: f64, section: &Section) -> Option<String> {
    let format = NumberFormat::from_sections(vec![Section { condition: None, ..section.clone() }]);
    format.try_format(value, &FormatOptions::default()).ok().filter(|_| value < 1e12)
}

/// The digits of `value` times ten to the power `shift`, rounded half up to `places` after the point:
/// those before the point without leading zeros, and those after it.
fn rounded(value: f64, shift: i64, places: usize) -> (String, String) {
    let (digits, exponent) = significant(value);
    let dropped = 14 - exponent - shift - places as i64;
    let all = match u32::try_from(dropped) {
        Ok(dropped) => {
            10u64.checked_pow(dropped).map_or(0, |unit| (digits + unit / 2) / unit).to_string()
        }
        Err(_) => format!("{digits}{}", "0".repeat(dropped.unsigned_abs() as usize)),
    };
    let all = format!("{:0>places$}", all.trim_start_matches('0'));
    let (whole, fraction) = all.split_at(all.len() - places);
    (whole.into(), fraction.into())
}

/// The first 15 digits of `value` as one number, and the power of ten of the first.
fn significant(value: f64) -> (u64, i64) {
    let text = format!("{value:.14e}").replace('.', "");
    let (digits, exponent) = text.split_once('e').unwrap_or_default();
    (digits.parse().unwrap_or(0), exponent.parse().unwrap_or(0))
}

fn is_digit(part: &Part) -> bool {
    matches!(part, Part::Digit(_))
}

fn count(parts: &[Part], wanted: &Part) -> usize {
    parts.iter().filter(|&part| part == wanted).count()
}

/// The commas after the last digit of `parts`.
fn trailing_commas(parts: &[Part]) -> usize {
    let last = parts.iter().rposition(is_digit);
    last.map_or(0, |last| count(&parts[last..], &Part::ThousandsSeparator))
}

/// The parts before the first for which `is_it` holds, and those from there on.
fn split_before(parts: &[Part], is_it: impl Fn(&Part) -> bool) -> (&[Part], &[Part]) {
    parts.split_at(parts.iter().position(is_it).unwrap_or(parts.len()))
}

/// The exponent with which `value`, times ten to the power `shift`, is shown in scientific notation
/// with `width` digits before the point and `places` after it.
fn scientific_exponent(value: f64, shift: i64, width: usize, places: usize) -> i64 {
    let (_, first) = significant(value);
    let first = first + shift;
    // With several digits before the point, the exponent is a multiple of their number.
    let step = width.max(1) as i64;
    let exponent = if width == 0 { first + 1 } else { first - first.rem_euclid(step) };
    // Rounding may carry into one more digit.
    let (whole, _) = rounded(value, shift - exponent, places);
    if whole.len() > width { exponent + step } else { exponent }
}

/// `value`, which is not negative, in a section of digits and literals.
fn digits(value: f64, parts: &[Part]) -> String {
    let (mantissa, power) = split_before(parts, |part| matches!(part, Part::Scientific { .. }));
    let (before, after) = split_before(mantissa, |part| *part == Part::DecimalPoint);
    if !mantissa.iter().any(is_digit) {
        let is_general = |part: &Part| matches!(part, Part::GeneralNumber | Part::TextPlaceholder);
        return parts
            .iter()
            .map(|part| if is_general(part) { plain(value) } else { literal(part).into() })
            .collect();
    }

    // A comma between digits groups them, and each one after the last divides by a thousand.
    let is_grouped = count(before, &Part::ThousandsSeparator) > trailing_commas(before);
    let grouping = if is_grouped { Grouping::Thousands } else { Grouping::None };
    let shift = 2 * count(parts, &Part::Percent) as i64
        - 3 * (trailing_commas(before) + trailing_commas(after)) as i64;
    let width = before.iter().filter(|part| is_digit(part)).count();
    let places = after.iter().filter(|part| is_digit(part)).count();

    let is_scientific = !power.is_empty() && value > 0.0;
    let exponent = if is_scientific { scientific_exponent(value, shift, width, places) } else { 0 };
    let (whole, fraction) = rounded(value, shift - exponent, places);
    let mut text = integer(&whole, before, grouping) + &decimals(&fraction, after);
    if let [Part::Scientific { upper, show_plus }, rest @ ..] = power {
        text += if *upper { "E" } else { "e" };
        text += if exponent < 0 {
            "-"
        } else if *show_plus {
            "+"
        } else {
            ""
        };
        text += &integer(&exponent.abs().to_string(), rest, Grouping::None);
    }
    text
}

/// Whether the digits of a whole number have commas between them.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Grouping {
    Thousands,
    None,
}

/// Fills the placeholders in `parts` with `digits`, from the right. The first takes all that are left.
fn integer(digits: &str, parts: &[Part], grouping: Grouping) -> String {
    let first = parts.iter().position(is_digit);
    let mut digits = digits.chars().rev();
    let mut written = 0;
    let mut backwards = Vec::new();
    let mut put = |digit: char, backwards: &mut Vec<char>| {
        if grouping == Grouping::Thousands && written > 0 && written % 3 == 0 {
            backwards.push(if digit == ' ' { ' ' } else { ',' });
        }
        backwards.push(digit);
        written += 1;
    };
    if first.is_none() {
        for digit in digits.by_ref() {
            put(digit, &mut backwards);
        }
    }
    for (at, part) in parts.iter().enumerate().rev() {
        let Part::Digit(placeholder) = part else {
            backwards.extend(literal(part).chars().rev());
            continue;
        };
        let own = digits.next().or(placeholder.empty_char());
        let rest = digits.by_ref().take(if first == Some(at) { usize::MAX } else { 0 });
        for digit in own.into_iter().chain(rest) {
            put(digit, &mut backwards);
        }
    }
    backwards.into_iter().rev().collect()
}

/// Fills the placeholders after the point. Only `0` shows a zero at the end.
fn decimals(digits: &str, parts: &[Part]) -> String {
    let mut digits = digits.trim_end_matches('0').chars();
    let text = |part: &Part| match part {
        Part::Digit(placeholder) => {
            digits.next().or(placeholder.empty_char()).into_iter().collect()
        }
        other => literal(other).to_owned(),
    };
    parts.iter().map(text).collect()
}

#[cfg(test)]
mod tests {
    use itertools::Itertools;

    use super::*;

    fn shown(code: &str, value: f64) -> Option<String> {
        show(value, &NumberFormat::parse(code).unwrap(), DateSystem::Date1900)
    }

    /// `tests/inputs/write.py` has the sweep.
    #[test]
    fn a_sweep_of_numbers_and_dates_agrees_with_a_second_implementation() {
        let packed = include_bytes!("../../../tests/inputs/shown.tsv.gz");
        let sweep = std::io::read_to_string(flate2::read::GzDecoder::new(&packed[..])).unwrap();
        let mut differences = sweep.lines().filter_map(|line| {
            let (code, value, theirs) = line.split('\t').collect_tuple().unwrap();
            let ours = shown(code, value.parse().unwrap()).unwrap_or_default();
            (ours != theirs).then(|| format!("{value} as {code} is {theirs:?}, not {ours:?}"))
        });
        assert_eq!(differences.join("\n"), "");
        assert!(sweep.lines().count() > 1000);
    }

    #[test]
    fn a_value_is_never_shown_as_another() {
        for (code, value, expected) in [
            ("0.00", 0.285, "0.29"),
            ("0%", 0.575, "58%"),
            ("0,,\"M\"", 1_999_999.0, "2M"),
            ("0", 1e20, "100000000000000000000"),
            ("0.000000000000000", 1.23456e-12, "0.000000000001235"),
            ("0.00;[Red]0.00", -1.5, "-1.50"),
            ("yyyy-mm-dd", -11741.0, "1867-11-07"),
            ("yyyy-mm-dd h:mm:ss", 2_958_465.999_988_426, "9999-12-31 23:59:59"),
            ("yyyy-mm-dd h:mm:ss", 45_351.999_996_527_77, "2024-03-01 0:00:00"),
            ("[h]:mm", -0.5, "-12:00"),
        ] {
            assert_eq!(shown(code, value).as_deref(), Some(expected), "{value} as {code}");
        }
        assert_eq!([shown(";;;", 5.0), shown("yyyy", 1e7)], [None, None]);
    }
}
