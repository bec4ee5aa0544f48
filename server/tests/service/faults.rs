//! A device that fails costs no request.

use pirx::{ErrorKind, engine::Backend, field::Form};
use pirx_server::Settings;

use crate::harness::*;

/// Runs a sound backend, and then does something to its answers.
struct Faulty {
    sound: Box<dyn Backend>,
    fault: fn(&mut [u8]) -> pirx::Result<()>,
}

impl Backend for Faulty {
    fn multiply(&self, form: Form, queries: &[&[u8]], answers: &mut [u8]) -> pirx::Result<()> {
        self.sound.multiply(form, queries, answers)?;
        (self.fault)(answers)
    }
}

fn some_error() -> pirx::Error {
    pirx::Error::new(ErrorKind::Device, "the card is unplugged")
}

/// Asserts that `server` answers rightly, counts these `failures` under `counter`, and retires its backend.
async fn survives(server: Running, table: &Table, counter: &str, failures: f64) {
    let oracle = table.oracle(None);
    for seed in 0..5 {
        server.ask(ANSWERS, oracle.exchange(Form::default(), 2, seed)).await.unwrap();
    }
    assert_eq!(server.metric(counter).await, failures);
    let labels = format!(r#"database="t",version="{}",shard="0",backend="cpu""#, oracle.version);
    assert_eq!(server.metric(&format!(r#"pirx_share_info{{{labels},retired="true"}}"#)).await, 1.0);
}

async fn survives_fault(fault: fn(&mut [u8]) -> pirx::Result<()>, counter: &str) {
    let table = Table::new();
    let wrap = move |sound| Ok(Box::new(Faulty { sound, fault }) as _);
    survives(Running::wrapping(&table, Settings::default(), wrap).await, &table, counter, 3.0)
        .await;
}

#[tokio::test]
async fn a_flipped_bit_is_caught_and_the_client_gets_the_right_answer() {
    let flip = |answers: &mut [u8]| {
        answers[answers.len() - 1] ^= 0x10;
        Ok(())
    };
    survives_fault(flip, "pirx_check_failures_total").await;
}

#[tokio::test]
async fn the_cpu_takes_over_from_a_device_that_is_lost() {
    survives_fault(|_| Err(some_error()), "pirx_device_failures_total").await;
}

#[tokio::test]
async fn the_cpu_takes_over_from_a_driver_that_panics() {
    survives_fault(|_| panic!("the driver gave up"), "pirx_device_failures_total").await;
}

#[tokio::test]
async fn the_cpu_takes_over_from_a_device_with_no_memory_for_the_share() {
    let table = Table::new();
    let server = Running::wrapping(&table, Settings::default(), |_| Err(some_error())).await;
    survives(server, &table, "pirx_device_failures_total", 1.0).await;
}
