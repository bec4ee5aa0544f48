//! The Rust client, as `pirx/_core.pyi` describes it.
//!
//! No thread of Rust's ever calls into Python, which would crash an interpreter that is exiting. A
//! lookup leaves its outcome in a channel, and a thread of Python's takes it from there.

mod wording;

use std::{
    collections::BTreeMap,
    sync::{
        Arc, Mutex,
        mpsc::{self, RecvTimeoutError},
    },
    time::Duration,
};

use pirx::{
    client::{self, Config, Connector, Lookup},
    table::{Manifest, Record},
};
use pyo3::{
    IntoPyObjectExt,
    exceptions::PyRuntimeError,
    prelude::*,
    types::{IntoPyDict, PyBytes},
};
use tokio::{runtime, task::AbortHandle};

/// How soon a blocking lookup notices Ctrl-C.
const SIGNAL_PERIOD: Duration = Duration::from_millis(50);

/// The settings that a config does not hold.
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
        if let Some(name) = self.scheme {
            builder = builder.scheme(name);
        }
        builder.build()
    }
}

/// The threads that lookups run on. A fork copies none of them, so each process needs its own.
#[pyclass(frozen)]
struct Runtime(runtime::Handle);

#[pymethods]
impl Runtime {
    #[new]
    fn new() -> PyResult<Self> {
        let runtime =
            runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build()?;
        // Dropping it would wait for its threads, which in a forked child never end.
        Ok(Self(Box::leak(Box::new(runtime)).handle().clone()))
    }
}

#[pyclass(frozen)]
struct Client {
    client: Arc<client::Client>,
    /// The process that made the client, which a forked child is not.
    process: u32,
}

#[pymethods]
impl Client {
    #[new]
    fn new(py: Python<'_>, config: &[u8], options: Options) -> PyResult<Self> {
        wording::install();
        let client = py.detach(|| options.client(config)).map_err(|error| raised(py, &error))?;
        Ok(Self { client: client.into(), process: std::process::id() })
    }

    fn start(&self, runtime: &Runtime, keys: Vec<String>) -> Pending {
        let client = self.client.clone();
        let (sender, outcome) = mpsc::channel();
        let task = runtime.0.spawn(async move { sender.send(client.get(keys).await).ok() });
        Pending { task: task.abort_handle(), outcome: Mutex::new(outcome) }
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        // A thread that the fork left behind may hold any of its locks.
        if self.process != std::process::id() {
            std::mem::forget(self.client.clone());
        }
    }
}

/// A lookup under way.
#[pyclass(frozen)]
struct Pending {
    task: AbortHandle,
    outcome: Mutex<mpsc::Receiver<pirx::Result<Lookup>>>,
}

#[pymethods]
impl Pending {
    fn wait(&self, py: Python<'_>) -> PyResult<Py<PyAny>> {
        loop {
            match py.detach(|| self.outcome.lock().ok().map(|own| own.recv_timeout(SIGNAL_PERIOD)))
            {
                Some(Ok(outcome)) => return finished(py, outcome),
                Some(Err(RecvTimeoutError::Timeout)) => py.check_signals()?,
                _ => return Err(PyRuntimeError::new_err("the lookup ended without a result")),
            }
        }
    }

    fn cancel(&self) {
        self.task.abort();
    }
}

/// A config's file as plain JSON, once it is known to be good.
#[pyfunction]
fn read_config(py: Python<'_>, json: &[u8]) -> PyResult<String> {
    wording::install();
    Config::from_json(json).map(|config| config.to_json()).map_err(|error| raised(py, &error))
}

/// The `pirx.Lookup` for a lookup's `outcome`, or else its exception.
fn finished(py: Python<'_>, outcome: pirx::Result<Lookup>) -> PyResult<Py<PyAny>> {
    let Lookup { records, malformed, manifest, newer, unmet_collude, faults, stats, .. } =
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
    let queries = stats.queries.to_string();
    let seconds = stats.elapsed.as_secs_f64();
    let stats = results.call_method1(
        "Stats",
        (
            stats.scheme,
            queries,
            stats.bytes_up,
            stats.bytes_down,
            seconds,
            stats.side_bytes,
            stats.collude,
        ),
    )?;
    results
        .call_method1(
            "Lookup",
            (
                records,
                manifest.name(),
                manifest.version(),
                newer,
                faults,
                stats,
                malformed,
                unmet_collude,
            ),
        )?
        .into_py_any(py)
}

/// The exception for `error`, of the class for its kind.
fn raised(py: Python<'_>, error: &pirx::Error) -> PyErr {
    let kind = format!("{:?}", error.kind());
    let message = error.to_string();
    let made = py
        .import("pirx._errors")
        .and_then(|errors| errors.call_method1("of_kind", (kind, message)));
    made.map_or_else(|cause| cause, PyErr::from_value)
}

#[pymodule]
mod _core {
    #[pymodule_export]
    use super::{Client, Pending, Runtime, read_config};
}
