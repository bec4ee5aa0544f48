mod formats;
mod tables;

use std::io::Cursor;

use super::*;

/// An input, read to its end.
#[derive(Debug)]
struct Table {
    schema: Schema,
    records: Vec<Vec<String>>,
    warnings: String,
}

impl Table {
    fn of(mut input: Input) -> Result<Self> {
        let (mut records, mut record) = (Vec::new(), Fields::default());
        while input.next_record(&mut record)? {
            records.push(record.iter().map(|f| String::from_utf8_lossy(f).into()).collect());
        }
        Ok(Self { warnings: input.warnings().join("\n"), schema: input.schema, records })
    }

    #[track_caller]
    fn warns(self, text: &str) -> Self {
        assert!(self.warnings.contains(text), "{text:?} is not in {:?}", self.warnings);
        self
    }

    /// The header, if there is one, and the records, as `a/b 1/2`.
    fn shown(&self) -> String {
        let header = match &self.schema {
            Schema::Csv { columns, .. } if !columns.is_empty() => Some(columns),
            _ => None,
        };
        let rows = header.into_iter().chain(&self.records).map(|row| row.join("/"));
        rows.collect::<Vec<_>>().join(" ")
    }
}

fn read_with(name: &str, bytes: impl AsRef<[u8]>, set: impl FnOnce(&mut Options)) -> Result<Table> {
    let mut options = Options::default();
    set(&mut options);
    Table::of(Input::from_reader(name, Cursor::new(bytes.as_ref().to_vec()), &options)?)
}

fn read(name: &str, bytes: impl AsRef<[u8]>) -> Result<Table> {
    read_with(name, bytes, |_| ())
}
