//! Reads a Parquet file's rows, a page of each column at a time.

use std::{fs::File, io::Write};

use parquet::{
    basic::{Compression, ConvertedType, Repetition},
    file::reader::{FileReader, SerializedFileReader},
    record::Field,
};

use super::{
    container::{as_csv, damaged},
    layer::Unpacked,
    parquet_values::ColumnType,
    pipe,
};
use crate::{
    error::{Hint, Result, ensure},
    input::{
        options::Options,
        source::{check_expansion, unreadable},
    },
    records::{
        columns::key_index,
        write::{csv_opening, csv_row},
    },
    table::Fields,
};

/// Turns a Parquet file into CSV with a header.
pub(super) fn open(input: Unpacked) -> Result<Unpacked> {
    let Unpacked { source, name, options, notes } = input;
    let (file, count) = source.into_file()?;
    let reader = SerializedFileReader::new(file).map_err(damaged)?;
    check_key(&reader, &options)?;
    check_chunks(&reader, count.read())?;

    let source = pipe::from(count, move |out| write(&reader, out))?;
    let options = Options {
        header: Some(true),
        skip_lines: Some(0),
        comment: Some(String::new()),
        ..as_csv(options)
    };
    Ok(Unpacked { source, name, options, notes })
}

/// Refuses a file whose key's column is missing or is nested.
fn check_key(reader: &SerializedFileReader<File>, options: &Options) -> Result<()> {
    let schema = reader.metadata().file_metadata().schema_descr_ptr();
    let columns = schema.root_schema().get_fields();
    ensure!(!columns.is_empty(), Invalid, "it is empty, with no columns");
    let names: Vec<_> = columns.iter().map(|column| column.name().to_owned()).collect();
    let key = &columns[key_index(&names, names.len(), options.key.as_deref())?];
    let info = key.get_basic_info();
    ensure!(
        key.is_primitive() && !(info.has_repetition() && info.repetition() == Repetition::REPEATED),
        Invalid,
        hint = Hint::Key,
        "the column {:?} holds lists, maps or structs, which cannot be keys: give another {hint}",
        key.name()
    );
    Ok(())
}

/// Refuses a file of `packed` bytes if a column cannot be read, or if it unpacks to too much.
fn check_chunks(reader: &SerializedFileReader<File>, packed: u64) -> Result<()> {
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
    check_expansion(packed, unpacked)
}

/// Writes the header and every row as CSV.
fn write(reader: &SerializedFileReader<File>, out: &mut dyn Write) -> Result<()> {
    let columns = reader.metadata().file_metadata().schema().get_fields();
    let mut cells: Fields = columns.iter().map(|column| column.name().as_bytes()).collect();
    let mut line = Vec::new();
    csv_opening(&cells, &mut line);
    csv_row(&cells, &mut line);
    let mut columns = ColumnType::all(reader)?;
    for row in reader.get_row_iter(None).map_err(damaged)? {
        cells.clear();
        for ((_, value), column) in row.map_err(damaged)?.get_column_iter().zip(&mut columns) {
            match value {
                Field::Str(text) => cells.push(text.as_bytes()),
                other => cells.push(column.show(other)?.as_bytes()),
            }
        }
        csv_row(&cells, &mut line);
        out.write_all(&line).map_err(unreadable)?;
        line.clear();
    }
    out.write_all(&line).map_err(unreadable)
}
