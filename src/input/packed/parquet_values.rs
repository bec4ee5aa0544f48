//! Parquet's values as text: times as in ISO 8601, binary columns in hexadecimal, and nested values as JSON.

use std::{fs::File, iter};

use chrono::DateTime;
use itertools::Itertools;
use parquet::{
    basic::{LogicalType, TimeUnit, Type as Physical},
    column::reader::get_typed_column_reader,
    data_type::{ByteArrayType, DataType, Int96, Int96Type},
    file::reader::{FileReader, SerializedFileReader},
    record::Field,
    schema::types::Type,
};
use serde_json::Value;

use super::container::damaged;
use crate::error::Result;

type ParquetFile = SerializedFileReader<File>;
type Times<'a> = Box<dyn Iterator<Item = Result<ExactTime>> + 'a>;

const NANOS_A_SECOND: i64 = 1_000_000_000;
/// The Julian day of 1970-01-01.
const EPOCH_DAY: i64 = 2_440_588;

/// A time in an INT96 column.
struct ExactTime {
    /// The seconds from 1970 to the start of its day.
    seconds: i64,
    /// The nanoseconds into that day.
    nanos: i64,
}

impl ExactTime {
    fn new(time: Int96) -> Self {
        let words = time.data();
        let julian_day = i64::from(words[2] as i32);
        Self {
            seconds: (julian_day - EPOCH_DAY) * 86_400,
            nanos: i64::from(words[1]) << 32 | i64::from(words[0]),
        }
    }
}

/// What is needed of a column's type to show its values as text. Lists, and groups of one field, add nothing.
pub(super) enum ColumnType<'a> {
    Leaf(Leaf<'a>),
    Group(Vec<ColumnType<'a>>),
}

pub(super) struct Leaf<'a> {
    logical: Option<&'a LogicalType>,
    /// Whether every value of a binary column is text.
    is_text: bool,
    /// An INT96 column's seconds and nanoseconds. The reader of rows keeps only milliseconds.
    exact_times: Option<Times<'a>>,
}

impl<'a> ColumnType<'a> {
    /// The file's top columns.
    pub fn all(reader: &'a ParquetFile) -> Result<Vec<Self>> {
        let columns = reader.metadata().file_metadata().schema().get_fields();
        let leaves = &mut (0..);
        columns.iter().map(|column| Self::new(reader, column, leaves)).collect()
    }

    /// `leaves` numbers the primitive columns in the order of the file.
    fn new(
        reader: &'a ParquetFile,
        of: &'a Type,
        leaves: &mut impl Iterator<Item = usize>,
    ) -> Result<Self> {
        if of.is_group() {
            let mut fields: Vec<_> = of
                .get_fields()
                .iter()
                .map(|field| Self::new(reader, field, leaves))
                .try_collect()?;
            return Ok(if fields.len() == 1 { fields.remove(0) } else { Self::Group(fields) });
        }
        let leaf = leaves.next().unwrap_or_default();
        let logical = of.get_basic_info().logical_type_ref();
        let is_text = of.get_physical_type() == Physical::BYTE_ARRAY
            && logical.is_none()
            && holds_text(reader, leaf)?;
        let exact_times = (of.get_physical_type() == Physical::INT96).then(|| {
            Box::new(values::<Int96Type>(reader, leaf).map_ok(ExactTime::new)) as Times<'a>
        });
        Ok(Self::Leaf(Leaf { logical, is_text, exact_times }))
    }

    pub fn show(&mut self, value: &Field) -> Result<String> {
        match (value, self) {
            (Field::Null, _) => Ok(String::new()),
            (Field::Group(_) | Field::ListInternal(_) | Field::MapInternal(_), column) => {
                Ok(column.json(value)?.to_string())
            }
            (_, Self::Leaf(leaf)) => leaf.show(value),
            (_, Self::Group(_)) => Err(damaged("a value is not of its column's type")),
        }
    }

    /// The type of field `index` in a group of this many `fields`. A group of one field is that field.
    fn field(&mut self, index: usize, fields: usize) -> &mut Self {
        match (matches!(self, Self::Group(columns) if columns.len() == fields), self) {
            (true, Self::Group(columns)) => &mut columns[index],
            (_, column) => column,
        }
    }

    fn json(&mut self, value: &Field) -> Result<Value> {
        match value {
            Field::Null => Ok(Value::Null),
            Field::Group(row) => (row.get_column_iter().enumerate())
                .map(|(index, (name, value))| Ok((name, self.field(index, row.len()).json(value)?)))
                .collect(),
            Field::ListInternal(list) => {
                list.elements().iter().map(|value| self.json(value)).collect()
            }
            Field::MapInternal(map) => (map.entries().iter())
                .map(|(key, value)| {
                    Ok((self.field(0, 2).show(key)?, self.field(1, 2).json(value)?))
                })
                .collect(),
            Field::Str(_) | Field::Bytes(_) | Field::Decimal(_) => Ok(self.show(value)?.into()),
            // Numbers and truth values parse as themselves, and times do not.
            _ => self.show(value).map(|text| text.parse().unwrap_or_else(|_| text.into())),
        }
    }
}

impl Leaf<'_> {
    fn show(&mut self, value: &Field) -> Result<String> {
        // A timestamp of the older kind, with no logical type, is in UTC too.
        let is_local = matches!(self.logical, Some(LogicalType::Timestamp(stamp)) if !stamp.is_adjusted_to_u_t_c);
        let local = "%Y-%m-%d %H:%M:%S%.f";
        let time = "%H:%M:%S%.f";
        let moment = if is_local { local } else { "%Y-%m-%d %H:%M:%S%.fZ" };
        if let Some(times) = &mut self.exact_times {
            let ExactTime { seconds, nanos } =
                times.next().ok_or_else(|| damaged("a column ends early"))??;
            return Ok(at(seconds, nanos, NANOS_A_SECOND, local));
        }
        Ok(match (value, self.logical) {
            (Field::Str(text), _) => text.clone(),
            (Field::Float(number), _) => format!("{number:?}"),
            (Field::Double(number), _) => format!("{number:?}"),
            (Field::Decimal(_), _) => value.to_string().trim_end_matches('.').into(),
            (&Field::Date(days), _) => at(i64::from(days) * 86_400, 0, 1, "%Y-%m-%d"),
            (&Field::TimeMillis(count), _) | (&Field::Int(count), Some(LogicalType::Time(_))) => {
                at(0, count.into(), 1000, time)
            }
            (&Field::TimeMicros(count), _) => at(0, count, 1_000_000, time),
            (&Field::TimestampMillis(count), _) => at(0, count, 1000, moment),
            (&Field::TimestampMicros(count), _) => at(0, count, 1_000_000, moment),
            (&Field::Long(count), Some(LogicalType::Timestamp(stamp))) => {
                at(0, count, ticks_per_second(&stamp.unit), moment)
            }
            (&Field::Long(count), Some(LogicalType::Time(of_day))) => {
                at(0, count, ticks_per_second(&of_day.unit), time)
            }
            (Field::Bytes(bytes), _) if self.is_text => {
                String::from_utf8_lossy(bytes.data()).into()
            }
            (Field::Bytes(bytes), logical) => {
                let has_dash =
                    |at| logical == Some(&LogicalType::Uuid) && [4, 6, 8, 10].contains(&at);
                let digits =
                    |(at, byte)| format!("{}{byte:02x}", if has_dash(at) { "-" } else { "" });
                bytes.data().iter().enumerate().map(digits).collect()
            }
            (other, _) => other.to_string(),
        })
    }
}

fn ticks_per_second(unit: &TimeUnit) -> i64 {
    match unit {
        TimeUnit::MILLIS => 1000,
        TimeUnit::MICROS => 1_000_000,
        TimeUnit::NANOS => NANOS_A_SECOND,
    }
}

/// Whether every value of the binary column `leaf` is UTF-8 without control characters.
fn holds_text(reader: &ParquetFile, leaf: usize) -> Result<bool> {
    for value in values::<ByteArrayType>(reader, leaf) {
        if !str::from_utf8(value?.data()).is_ok_and(|text| !text.contains(char::is_control)) {
            return Ok(false);
        }
    }
    Ok(true)
}

/// The time that is `seconds` and then `ticks` past 1970. One past any calendar is given as a count.
fn at(seconds: i64, ticks: i64, per_second: i64, format: &str) -> String {
    let seconds = seconds + ticks.div_euclid(per_second);
    let rest = ticks.rem_euclid(per_second);
    let time = DateTime::from_timestamp(seconds, (rest * (NANOS_A_SECOND / per_second)) as u32);
    time.map_or_else(|| format!("{seconds} s from 1970"), |time| time.format(format).to_string())
}

/// Every value of a primitive column that is not null, in the order of the rows.
fn values<T: DataType>(reader: &ParquetFile, leaf: usize) -> impl Iterator<Item = Result<T::T>> {
    let open = move |group| {
        reader.get_row_group(group)?.get_column_reader(leaf).map(get_typed_column_reader::<T>)
    };
    let batches = (0..reader.num_row_groups()).map(open).map_ok(|mut column| {
        iter::from_fn(move || {
            let mut defined = Vec::new();
            let mut repeated = Vec::new();
            let mut values = Vec::new();
            match column.read_records(256, Some(&mut defined), Some(&mut repeated), &mut values) {
                Ok((_, _, 0)) => None,
                read => Some(read.map(|_| values)),
            }
        })
    });
    batches.flatten_ok().map(|batch| batch?).flatten_ok().map(|value| value.map_err(damaged))
}
