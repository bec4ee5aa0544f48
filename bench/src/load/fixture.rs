//! A share on disk, and requests to it whose answers are known.

use std::{
    io::{self, Read},
    path::PathBuf,
    sync::Arc,
};

use anyhow::Result;
use pirx::{
    code::Code,
    engine::{Backend, Cpu, Rows},
    field::{Coefficients, Field, Form},
    input::{self, Input},
    store::{Build, Share},
    table::Format,
};
use rand::{RngExt, SeedableRng, rngs::SmallRng};
use tempfile::TempDir;

use super::Options;
use crate::{http::Exchange, measure, workload::Batch};

const ROW_BYTES: usize = 4096;
/// Seven of these nearly fill a row, with its share of the authentication.
const RECORD_BYTES: usize = 480;
/// The distinct queries of each kind.
pub const QUERIES: usize = 256;

pub struct Fixture {
    folder: TempDir,
    pub rows: Arc<Rows>,
    kernel: Box<dyn Backend>,
}

/// Queries and their answers.
pub struct Known {
    batch: Batch,
    answers: Vec<u8>,
}

struct Noise(SmallRng);

impl Read for Noise {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.fill(buffer);
        Ok(buffer.len())
    }
}

impl Fixture {
    pub fn build(options: &Options) -> Result<Self> {
        let folder = tempfile::tempdir_in(&options.folder)?;
        let bytes = (options.share_bytes / ROW_BYTES).max(1) * 7 * RECORD_BYTES;
        let noise = Noise(SmallRng::seed_from_u64(1)).take(bytes as u64);
        let mut raw = input::Options::default();
        raw.format = Some(Format::Raw);
        raw.record_size = Some(RECORD_BYTES);
        Build::new(Input::from_reader("load", noise, &raw)?, folder.path())
            .code(Code::new("replica:n=2", &Field::default())?)
            .row_bytes(ROW_BYTES)
            .run()?;
        let rows = Arc::new(Share::open(folder.path().join("server-0"))?.parts()[0].load()?);
        Ok(Self { kernel: options.device.load(rows.clone())?, rows, folder })
    }

    pub fn share(&self) -> PathBuf {
        self.folder.path().join("server-0")
    }

    /// Random queries, answered by another kernel than the server's.
    pub fn known(&self, coefficients: Coefficients) -> Result<Known> {
        let batch = Batch::new(&self.rows, coefficients, QUERIES);
        Ok(Known { answers: measure::witness(&batch, Some(Cpu::default().tier()))?, batch })
    }

    /// `count` requests of one query each, every one with another number of stripes. The queries
    /// are zeros, which cost as much as any field queries.
    pub fn odd_shapes(&self, count: usize) -> Vec<Exchange> {
        let exchange = |stripes| {
            let form = Form::new(Coefficients::Field, stripes);
            let field = self.rows.field();
            let query = vec![0; form.query_bytes(field, self.rows.count())];
            let path = format!("/v1/databases/load/answers?stripes={stripes}");
            Exchange::new(&path, &[&query], &vec![0; form.piece_bytes(field, ROW_BYTES)])
        };
        (2..2 + count).map(exchange).collect()
    }

    /// The seconds that the bare kernel takes for the queries of `known`.
    pub fn kernel_seconds(&self, known: &Known) -> Result<f64> {
        measure::checked(&*self.kernel, &known.batch, &known.answers)()
    }
}

impl Known {
    pub fn coefficients(&self) -> Coefficients {
        self.batch.form.coefficients
    }

    pub fn query_bytes(&self) -> usize {
        self.batch.queries()[0].len()
    }

    /// A request for each query.
    pub fn singly(&self) -> Vec<Exchange> {
        let pairs = self.batch.queries().into_iter().zip(self.answers.chunks(ROW_BYTES));
        pairs.map(|(query, answer)| Exchange::new(&self.path(), &[query], answer)).collect()
    }

    /// One request of `count` queries, which repeat if need be.
    pub fn together(&self, count: usize) -> Exchange {
        let queries: Vec<_> = self.batch.queries().into_iter().cycle().take(count).collect();
        let answers = self.answers.repeat(count.div_ceil(QUERIES));
        Exchange::new(&self.path(), &queries, &answers[..count * ROW_BYTES])
    }

    fn path(&self) -> String {
        format!("/v1/databases/load/answers?coefficients={}", self.coefficients())
    }
}
