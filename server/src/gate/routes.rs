//! The gate's routes: one that evaluates, and those for whoever runs it.

use std::{
    sync::Arc,
    time::{Duration, Instant, SystemTime},
};

use axum::{
    Extension, Router,
    body::Body,
    extract::{Path, State, rejection::PathRejection},
    handler::Handler,
    http::header,
    middleware::from_fn_with_state,
    response::{IntoResponse, Response},
    routing::{get, post},
};
use bytes::Bytes;
use pirx::internal::{
    gate::{Blinded, ELEMENT_BYTES, GateKey, MAX_KEYS, PROOF_BYTES, ROUTE, Secret, count_keys},
    wire,
};
use prometheus_client::metrics::gauge::ConstGauge;

use super::{
    GateState, REPEAT_RATE,
    books::{Charge, Verdict},
    quota::{Excess, KeyQuota},
};
use crate::{
    front::{Access, Caller, guard, guarded},
    problem::Problem,
    routes::{body, wrong_method},
};

const BODY_BYTES: usize = MAX_KEYS * ELEMENT_BYTES;
/// A request of no more keys is so quick to parse that an async thread may do it.
const INLINE_KEYS: usize = 64;

type SharedState = State<Arc<GateState>>;

/// Every route that customers may use.
pub(super) fn router(gate: &Arc<GateState>) -> Router {
    let front = &gate.front;
    let work = Router::new().route(&format!("/v1/{ROUTE}/{{key}}"), post(evaluations));
    let router = guarded(work, front, Access::Work)
        .merge(guarded(Router::new().route("/metrics", get(metrics)), front, Access::Metrics))
        .merge(guarded(probes().fallback(no_such_route), front, Access::Open))
        .method_not_allowed_fallback(
            wrong_method.layer(from_fn_with_state((front.clone(), Access::Open), guard)),
        );
    front.with_cors(router.with_state(gate.clone()))
}

/// The metrics and the probes, unguarded, for a listener of their own.
pub(super) fn for_operators(gate: &Arc<GateState>) -> Router {
    probes().route("/metrics", get(metrics)).with_state(gate.clone())
}

fn probes() -> Router<Arc<GateState>> {
    let readiness = async |gate: SharedState| gate.front.check_ready().map(|()| "ok\n");
    Router::new().route("/healthz", get("ok\n")).route("/readyz", get(readiness))
}

async fn no_such_route() -> Problem {
    Problem::NotFound(format!(
        "this is a gate, which holds no table: its one route is /v1/{ROUTE}/KEY"
    ))
}

async fn metrics(gate: SharedState, reader: Option<Extension<Caller>>) -> Response {
    gate.front.metrics_reply(reader.as_deref(), |all| {
        let secrets = ConstGauge::new(gate.keyring.count() as i64);
        all.register("gate_secrets", "Secrets that the gate answers for", secrets);
    })
}

/// Evaluates the blinded elements in `body` with the secret whose public half is `key`.
async fn evaluations(
    State(gate): SharedState,
    Extension(caller): Extension<Caller>,
    key: Result<Path<String>, PathRejection>,
    body: Body,
) -> Result<Response, Problem> {
    let key: GateKey = key?.parse()?;
    let front = &gate.front;
    let stated = body::stated_length(&body, BODY_BYTES)?.unwrap_or(0);
    let ticket = front.admission.admit(caller.client, 2 * stated + PROOF_BYTES)?;
    let body = body::read(body, BODY_BYTES, &front.settings.limits, &ticket).await?;
    let keys = count_keys(body.len())?;
    ticket.enqueue(body.len() + PROOF_BYTES)?;

    // Whatever can fail by the request's fault comes before the charge.
    let _turn = gate.turns.wait(caller.client, keys).await;
    let secret = find_secret(&gate, key).await?;
    let blinded = parse(&gate, body.clone()).await?;
    pay(&gate, &caller, key, &body).await?;

    let reply = gate.turns.compute(move || secret.answer(&blinded)).await??;
    Ok(([(header::CONTENT_TYPE, wire::BINARY)], Body::from(ticket.cover(reply))).into_response())
}

/// The secret of `key`. One that is unknown may have just been added, so the file is read again first.
async fn find_secret(gate: &Arc<GateState>, key: GateKey) -> Result<Secret, Problem> {
    if let Some(secret) = gate.keyring.find(&key) {
        return Ok(secret);
    }
    let own = gate.clone();
    // An unusable file is reported by the task that follows it.
    gate.turns.compute(move || own.keyring.renew().ok()).await?;
    gate.keyring.find(&key).ok_or_else(|| {
        Problem::NotFound(format!(
            "this gate has no secret for the key {key}: the table is another gate's, or its secret has been changed"
        ))
    })
}

async fn parse(gate: &GateState, body: Bytes) -> Result<Blinded, Problem> {
    if body.len() <= INLINE_KEYS * ELEMENT_BYTES {
        return Ok(Blinded::parse(&body)?);
    }
    Ok(gate.turns.compute(move || Blinded::parse(&body)).await??)
}

/// Charges `caller` for `body` under `key`, unless it has paid for just that before.
async fn pay(gate: &GateState, caller: &Caller, key: GateKey, body: &[u8]) -> Result<(), Problem> {
    let account = caller.account.clone().expect("a gate has tokens");
    let quota = account.quota.or(gate.quota);
    let keys = body.len() / ELEMENT_BYTES;
    let request = blake3::Hasher::new().update(key.to_string().as_bytes()).update(body).finalize();
    match gate.bookkeeper.enter(Charge { account, quota, keys, request }).await? {
        Verdict::Charged => Ok(()),
        Verdict::PaidBefore => allow_repeat(gate, caller, keys),
        Verdict::Refused(quota, excess) => Err(refusal(keys, quota, excess)),
    }
}

/// Lets `caller` have `keys` keys evaluated again, unless it repeats so much as to waste the gate's time.
fn allow_repeat(gate: &GateState, caller: &Caller, keys: usize) -> Result<(), Problem> {
    if let Err(Problem::PastQuota(_, wait)) =
        gate.repeats.charge(caller.client, keys, Instant::now())
    {
        let rule = format!("a token may send {REPEAT_RATE} keys a second again for no charge");
        return Err(Problem::PastQuota(format!("{rule}: come back in {wait}s"), wait));
    }
    gate.front.metrics.by_name.repeat(caller.name(), keys);
    Ok(())
}

/// What to tell a customer whose request of `keys` keys is past its `quota`.
fn refusal(keys: usize, quota: KeyQuota, excess: Excess) -> Problem {
    let rule = format!("this token's quota of keys is {quota}");
    let Excess::ForNow { left, wait } = excess else {
        return Problem::PastLimit(format!(
            "{rule}, and this request alone has {keys}: ask for fewer"
        ));
    };
    let seconds = wait.as_millis().div_ceil(1000) as u64;
    // The time is written without its fraction, which must not make it too early.
    let back = humantime::format_rfc3339_seconds(SystemTime::now() + wait + Duration::from_secs(1));
    let wait = humantime::format_duration(Duration::from_secs(seconds));
    Problem::PastQuota(
        format!("{rule}, with {left} left and {keys} asked for: come back in {wait}, at {back}"),
        seconds,
    )
}
