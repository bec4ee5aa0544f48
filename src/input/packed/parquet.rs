//! A Parquet file's rows, a page of each column at a time.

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

pub(super) fn open(Unpacked { source, name, options, notes }: Unpacked) -> Result<Unpacked> {
    let (file, count) = source.into_file()?;
    let reader = SerializedFileReader::new(file).map_err(damaged)?;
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
    check_expansion(count.read(), unpacked)?;
    let source = pipe::from(count, move |out| write(&reader, out))?;
    let header = Some(true);
    let skip_lines = Some(0);
    let comment = Some(String::new());
    Ok(Unpacked {
        source,
        name,
        notes,
        options: Options { header, skip_lines, comment, ..as_csv(options) },
    })
}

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
