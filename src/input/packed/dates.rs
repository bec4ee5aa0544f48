//! A date, a time or a duration as a spreadsheet's format shows it. Its value is a count of days.

use chrono::{Datelike, NaiveDate, TimeDelta};
use ssfmt::{
    DateSystem, FormatOptions, NumberFormat, Section,
    ast::{
        AmPmStyle,
        DatePart::{self, *},
        ElapsedPart, FormatPart as Part,
    },
};

use super::literal::literal;

/// Whether a section shows any of a year, a month and a day.
pub(super) fn has_calendar(section: &Section) -> bool {
    let is_time = |part: &DatePart| {
        matches!(part, Hour | Hour2 | Minute | Minute2 | Second | Second2 | SubSecond(_))
    };
    section.parts.iter().any(|part| matches!(part, Part::DatePart(part) if !is_time(part)))
}

/// Formats `days` by `section`, which has parts of a date. A negative time or duration is left for the
/// caller to sign. `None` outside the years 1 to 9999.
pub(super) fn show(days: f64, section: &Section, date_system: DateSystem) -> Option<String> {
    if section.metadata.is_hijri {
        let format =
            NumberFormat::from_sections(vec![Section { condition: None, ..section.clone() }]);
        return format
            .try_format(days, &FormatOptions { date_system, ..FormatOptions::default() })
            .ok();
    }
    let moment = Moment::new(days, section, date_system)?;
    Some(section.parts.iter().map(|part| moment.show(part)).collect())
}

/// A value, rounded as finely as its format shows it.
struct Moment {
    date: Date,
    /// The whole seconds since the spreadsheet's first day.
    seconds: i64,
    /// The digits after the seconds' point, of which there are `places`.
    ticks: i64,
    places: u32,
    has_twelve_hours: bool,
}

impl Moment {
    fn new(days: f64, section: &Section, date_system: DateSystem) -> Option<Self> {
        if days.is_nan() || days.abs() >= 1e9 {
            return None;
        }
        let days = if has_calendar(section) { days } else { days.abs() };

        // Rounding comes first, so that it carries into the minute and the day.
        let places = u32::from(section.metadata.max_subsecond_precision.unwrap_or(0).min(3));
        let per_second = 10i64.pow(places);
        let ticks = (days * (86_400 * per_second) as f64 + 1e-4).round() as i64;
        let seconds = ticks.div_euclid(per_second);

        // A duration shows no date, so any valid day will do.
        let serial = if has_calendar(section) { seconds.div_euclid(86_400) } else { 1 };
        Some(Self {
            date: Date::new(serial, date_system)?,
            seconds,
            ticks: ticks.rem_euclid(per_second),
            places,
            has_twelve_hours: section.metadata.has_ampm,
        })
    }

    fn show(&self, part: &Part) -> String {
        let Self { date, seconds, ticks, places, .. } = self;
        let hour = seconds.rem_euclid(86_400) / 3600;
        let minute = seconds.rem_euclid(3600) / 60;
        let second = seconds.rem_euclid(60);
        let clock = if self.has_twelve_hours { (hour + 11) % 12 + 1 } else { hour };
        match part {
            Part::DatePart(Hour) => clock.to_string(),
            Part::DatePart(Hour2) => format!("{clock:02}"),
            Part::DatePart(Minute) => minute.to_string(),
            Part::DatePart(Minute2) => format!("{minute:02}"),
            Part::DatePart(Second) => second.to_string(),
            Part::DatePart(Second2) => format!("{second:02}"),
            &Part::DatePart(SubSecond(own)) => {
                let own = usize::from(own);
                format!("{:0<own$.own$}", format!("{ticks:00$}", *places as usize))
            }
            &Part::DatePart(part) => date.show(part),
            Part::AmPm(AmPmStyle::ShortUpper | AmPmStyle::ShortLower) => {
                if hour < 12 { "A" } else { "P" }.into()
            }
            Part::AmPm(_) => if hour < 12 { "AM" } else { "PM" }.into(),
            Part::Elapsed(ElapsedPart::Hours) => (seconds / 3600).to_string(),
            Part::Elapsed(ElapsedPart::Hours2) => format!("{:02}", seconds / 3600),
            Part::Elapsed(ElapsedPart::Minutes) => (seconds / 60).to_string(),
            Part::Elapsed(ElapsedPart::Minutes2) => format!("{:02}", seconds / 60),
            Part::Elapsed(ElapsedPart::Seconds) => seconds.to_string(),
            Part::Elapsed(ElapsedPart::Seconds2) => format!("{seconds:02}"),
            Part::ThousandsSeparator => ",".into(),
            other => literal(other).into(),
        }
    }
}

/// A day as a spreadsheet names it. That may be no real day: a spreadsheet that counts from 1900 gives
/// that year a January 0 and a February 29.
struct Date {
    /// A day of the same month.
    month: NaiveDate,
    day: u32,
    /// A day that has the same weekday.
    weekday: NaiveDate,
}

impl Date {
    fn new(serial: i64, date_system: DateSystem) -> Option<Self> {
        let is_1900 = date_system == DateSystem::Date1900;
        let epoch = if is_1900 {
            NaiveDate::from_ymd_opt(1899, 12, 30)
        } else {
            NaiveDate::from_ymd_opt(1904, 1, 1)
        }?;
        let after = |days| epoch.checked_add_signed(TimeDelta::try_days(days)?);
        let (month, day) = match serial {
            0 if is_1900 => (after(2)?, Some(0)),
            1..60 if is_1900 => (after(serial + 1)?, None),
            60 if is_1900 => (after(60)?, Some(29)),
            _ => (after(serial)?, None),
        };
        let date = Self { month, day: day.unwrap_or(month.day()), weekday: after(serial)? };
        (1..=9999).contains(&month.year()).then_some(date)
    }

    fn show(&self, part: DatePart) -> String {
        let Self { month, day, weekday } = self;
        match part {
            Day => day.to_string(),
            Day2 => format!("{day:02}"),
            DayAbbr => weekday.format("%a").to_string(),
            DayFull => weekday.format("%A").to_string(),
            Month => month.month().to_string(),
            Month2 => format!("{:02}", month.month()),
            MonthAbbr => month.format("%b").to_string(),
            MonthFull => month.format("%B").to_string(),
            MonthLetter => month.format("%b").to_string()[..1].into(),
            Year2 | BuddhistYear2Alt => format!("{:02}", month.year() % 100),
            BuddhistYear2 => format!("{:02}", (month.year() + 543) % 100),
            BuddhistYear4 => (month.year() + 543).to_string(),
            _ => format!("{:04}", month.year()),
        }
    }
}
