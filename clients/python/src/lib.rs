//! The Rust client, as `pirx/_core.pyi` describes it.

use std::{collections::BTreeMap, pin::pin, time::Duration};

use pirx::{
    client::{self, Config, Connector, Lookup},
    table::{Manifest, Record},
};
use pyo3::{
    IntoPyObjectExt,
    prelude::*,
    types::{IntoPyDict, PyBytes},
};
use tokio::{runtime, time::timeout};

/// How soon a blocking lookup notices Ctrl-C.
const SIGNAL_PERIOD: Duration = Duration::from_millis(50);

/// What a config does not hold.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Options {
    manifest: Option<String>,
    scheme: Option<String>,
    queries: String,
    ca: Option<String>,
    tokens: BTreeMap<String, String>,
    timeout: Duration,
    allow_http: bool,
}

impl Options {
    fn client(self, config: &[u8]) -> pirx::Result<client::Client> {
        let mut network = Connector::default().timeout(self.timeout).allow_http(self.allow_http);
        if let Some(pem) = self.ca {
            network = network.ca(pem.as_bytes())?;
        }
        for (server, token) in &self.tokens {
            network = network.token(server, token)?;
        }
        let mut builder =
            Config::from_json(config)?.builder().network(network).queries(self.queries.parse()?);
        if let Some(json) = self.manifest {
            builder = builder.manifest(Manifest::from_json(json)?);
        }
        self.scheme.into_iter().fold(builder, client::Builder::scheme).build()
    }
}

#[pyclass(frozen)]
struct Client(client::Client);

#[pymethods]
impl Client {
    #[new]
    fn new(py: Python<'_>, config: &[u8], options: Options) -> PyResult<Self> {
        py.detach(|| options.client(config)).map(Self).map_err(|error| raised(py, &error))
    }

    /// Each call has a runtime of its own, so a client still works after a fork.
    fn wait(&self, py: Python<'_>, keys: Vec<String>) -> PyResult<Py<PyAny>> {
        let outcome = py.detach(|| {
            let runtime = runtime::Builder::new_current_thread().enable_all().build()?;
            let outcome = runtime.block_on(async {
                let mut lookup = pin!(self.0.get(keys));
                loop {
                    match timeout(SIGNAL_PERIOD, &mut lookup).await {
                        Ok(outcome) => return PyResult::Ok(outcome),
                        Err(_) => Python::attach(|py| py.check_signals())?,
                    }
                }
            });
            // An interrupted lookup may still be computing.
            runtime.shutdown_background();
            outcome
        })?;
        finished(py, outcome)
    }

    fn start<'py>(&self, py: Python<'py>, keys: Vec<String>) -> PyResult<Bound<'py, PyAny>> {
        let client = self.0.clone();
        pyo3_async_runtimes::tokio::future_into_py(py, async move {
            let outcome = client.get(keys).await;
            Python::attach(|py| finished(py, outcome))
        })
    }
}

/// A config's file as plain JSON, once it is known to be good.
#[pyfunction]
fn read_config(py: Python<'_>, json: &[u8]) -> PyResult<String> {
    Config::from_json(json).map(|config| config.to_json()).map_err(|error| raised(py, &error))
}

/// A `pirx.Lookup`.
fn finished(py: Python<'_>, outcome: pirx::Result<Lookup>) -> PyResult<Py<PyAny>> {
    let Lookup { records, malformed, manifest, newer, faults, stats, .. } =
        outcome.map_err(|error| raised(py, &error))?;
    let results = py.import("pirx._results")?;
    let value = |record: Record| match record {
        Record::Row(cells) => cells.into_py_dict(py)?.into_py_any(py),
        Record::Json(text) => results.call_method1("parse_json", (text,))?.into_py_any(py),
        Record::Line(line) => line.into_py_any(py),
        Record::Bytes(bytes) => PyBytes::new(py, &bytes).into_py_any(py),
        _ => unreachable!("this package is built with its core"),
    };
    let records = records.into_iter().map(|all| all.into_iter().map(value).collect());
    let records = records.collect::<PyResult<Vec<Vec<_>>>>()?;
    let faults = faults
        .iter()
        .map(|fault| results.call_method1("Fault", (fault.server(), fault.to_string())));
    let faults = faults.collect::<PyResult<Vec<_>>>()?;
    let (queries, seconds) = (stats.queries.to_string(), stats.elapsed.as_secs_f64());
    let stats = results.call_method1(
        "Stats",
        (stats.scheme, queries, stats.bytes_up, stats.bytes_down, seconds, stats.side_bytes),
    )?;
    results
        .call_method1(
            "Lookup",
            (records, manifest.name(), manifest.version(), newer, faults, stats, malformed),
        )?
        .into_py_any(py)
}

fn raised(py: Python<'_>, error: &pirx::Error) -> PyErr {
    let (kind, message) = (format!("{:?}", error.kind()), error.to_string());
    let made = py
        .import("pirx._errors")
        .and_then(|errors| errors.call_method1("of_kind", (kind, message)));
    made.map_or_else(|cause| cause, PyErr::from_value)
}

#[pymodule]
mod _core {
    #[pymodule_export]
    use super::{Client, read_config};
}
