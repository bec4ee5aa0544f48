//! A Parquet file's rows, a page of each column at a time.

use std::{fs::File, io::Write};

use chrono::DateTime;
use parquet::{
    basic::{Compression, ConvertedType, LogicalType, Repetition, TimeUnit, Type as Physical},
    file::reader::{FileReader, SerializedFileReader},
    record::Field,
    schema::types::Type,
};
use serde_json::Value;

use super::{
    Unpacked,
    pipe::{self, damaged},
};
use crate::{
    error::{Result, ensure},
    input::{
        Options, csv,
        source::{check_expansion, unreadable},
    },
    table::Fields,
};

pub(super) fn open(Unpacked { source, name, options }: Unpacked) -> Result<Unpacked> {
    let (file, progress) = source.into_file()?;
    let reader = SerializedFileReader::new(file).map_err(damaged)?;
    let schema = reader.metadata().file_metadata().schema_descr_ptr();
    let columns = schema.root_schema().get_fields();
    ensure!(!columns.is_empty(), Invalid, "it is empty, with no columns");
    let names: Vec<_> = columns.iter().map(|column| column.name().to_owned()).collect();
    let key = &columns[csv::key_column(&names, names.len(), &options)?];
    let info = key.get_basic_info();
    ensure!(
        key.is_primitive() && !(info.has_repetition() && info.repetition() == Repetition::REPEATED),
        Invalid,
        "the column {:?} holds lists, maps or structs, which cannot be keys: give another --key",
        key.name()
    );
    let mut unpacked = 0u64;
    for chunk in reader.metadata().row_groups().iter().flat_map(|group| group.columns()) {
        let name = chunk.column_path().string();
        ensure!(
            !matches!(chunk.compression(), Compression::BROTLI(_) | Compression::LZO),
            Unsupported,
            "the column {name:?} is packed with Brotli or LZO: write it with zstd, Snappy, gzip or LZ4"
        );
        ensure!(
            chunk.column_descr().converted_type() != ConvertedType::INTERVAL,
            Unsupported,
            "the column {name:?} holds intervals: write them as text"
        );
        unpacked = unpacked.saturating_add(chunk.uncompressed_size().unsigned_abs());
    }
    check_expansion(progress.get().0, unpacked)?;
    let source = pipe::from(progress, move |out| write(&reader, out))?;
    let (header, skip_lines, comment) = (Some(true), Some(0), Some(String::new()));
    Ok(Unpacked {
        source,
        name,
        options: Options { header, skip_lines, comment, ..pipe::as_csv(options) },
    })
}

fn write(reader: &SerializedFileReader<File>, out: &mut dyn Write) -> Result<()> {
    let columns = reader.metadata().file_metadata().schema().get_fields();
    let (mut cells, mut line): (Fields, _) =
        (columns.iter().map(|column| column.name().as_bytes()).collect(), Vec::new());
    csv::write_opening(&cells, &mut line);
    csv::write_row(&cells, &mut line);
    for row in reader.get_row_iter(None).map_err(damaged)? {
        cells.clear();
        for ((_, value), column) in row.map_err(damaged)?.get_column_iter().zip(columns) {
            match value {
                Field::Str(text) => cells.push(text.as_bytes()),
                other => cells.push(show(other, Some(column)).as_bytes()),
            }
        }
        csv::write_row(&cells, &mut line);
        out.write_all(&line).map_err(unreadable)?;
        line.clear();
    }
    out.write_all(&line).map_err(unreadable)
}

/// Times as in ISO 8601, bytes that are not text in hexadecimal, and nested values as JSON.
fn show(value: &Field, column: Option<&Type>) -> String {
    let logical = column.and_then(|column| column.get_basic_info().logical_type_ref());
    let at = |count: i64, per_second: i64, format: &str| {
        let nanoseconds = count.rem_euclid(per_second) * (1_000_000_000 / per_second);
        let time = DateTime::from_timestamp(count.div_euclid(per_second), nanoseconds as u32);
        time.map_or_else(|| count.to_string(), |time| time.format(format).to_string())
    };
    let per_second = |unit: &TimeUnit| match unit {
        TimeUnit::MILLIS => 1000,
        TimeUnit::MICROS => 1_000_000,
        TimeUnit::NANOS => 1_000_000_000,
    };
    let (moment, time) = ("%Y-%m-%d %H:%M:%S%.f", "%H:%M:%S%.f");
    match (value, logical) {
        (Field::Null, _) => String::new(),
        (Field::Str(text), _) => text.clone(),
        (Field::Float(number), _) => format!("{number:?}"),
        (Field::Double(number), _) => format!("{number:?}"),
        (Field::Decimal(_), _) => value.to_string().trim_end_matches('.').into(),
        (&Field::Date(days), _) => at(i64::from(days) * 86_400, 1, "%Y-%m-%d"),
        (&Field::TimeMillis(count), _) => at(count.into(), 1000, time),
        (&Field::TimeMicros(count), _) => at(count, 1_000_000, time),
        (&Field::TimestampMillis(count), _) => at(count, 1000, moment),
        (&Field::TimestampMicros(count), _) => at(count, 1_000_000, moment),
        (&Field::Long(count), Some(LogicalType::Timestamp(stamp))) => {
            at(count, per_second(&stamp.unit), moment)
        }
        (&Field::Long(count), Some(LogicalType::Time(of_day))) => {
            at(count, per_second(&of_day.unit), time)
        }
        (&Field::Int(count), Some(LogicalType::Time(_))) => at(count.into(), 1000, time),
        (Field::Bytes(bytes), _) => {
            let is_fixed = column.is_some_and(|c| {
                c.is_primitive() && c.get_physical_type() == Physical::FIXED_LEN_BYTE_ARRAY
            });
            let text = str::from_utf8(bytes.data())
                .ok()
                .filter(|text| !is_fixed && !text.contains(char::is_control));
            let dash = |at| {
                if logical == Some(&LogicalType::Uuid) && [4, 6, 8, 10].contains(&at) {
                    "-"
                } else {
                    ""
                }
            };
            let hex = || {
                bytes
                    .data()
                    .iter()
                    .enumerate()
                    .map(|(at, byte)| format!("{}{byte:02x}", dash(at)))
                    .collect()
            };
            text.map_or_else(hex, String::from)
        }
        (Field::Group(_) | Field::ListInternal(_) | Field::MapInternal(_), _) => {
            json(value).to_string()
        }
        (other, _) => other.to_string(),
    }
}

fn json(value: &Field) -> Value {
    match value {
        Field::Null => Value::Null,
        Field::Group(row) => {
            row.get_column_iter().map(|(name, value)| (name, json(value))).collect()
        }
        Field::ListInternal(list) => list.elements().iter().map(json).collect(),
        Field::MapInternal(map) => {
            map.entries().iter().map(|(key, value)| (show(key, None), json(value))).collect()
        }
        Field::Str(_) | Field::Bytes(_) | Field::Decimal(_) => show(value, None).into(),
        // Numbers and truth values parse as themselves, and times do not.
        _ => show(value, None).parse().unwrap_or_else(|_| show(value, None).into()),
    }
}
