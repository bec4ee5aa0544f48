//! Reading a request's body, or throwing it away.

use std::{
    pin::Pin,
    task::{Context, Poll},
};

use axum::{
    body::{Body, HttpBody},
    extract::Request,
    http::header,
};
use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::body::{Frame, SizeHint};
use tokio::{
    runtime::Handle,
    time::{Instant, timeout, timeout_at},
};
use utoipa::{
    PartialSchema, ToSchema,
    openapi::{KnownFormat, ObjectBuilder, RefOr, Schema, SchemaFormat, Type},
};

use crate::{
    Limits,
    admission::Ticket,
    problem::{Problem, within},
};

/// The most memory that is reserved for a body before it arrives. Some systems commit memory when it is reserved.
const TRUSTED_BYTES: usize = 128 << 10;

/// Raw bytes, for the OpenAPI document.
pub struct Binary;

impl ToSchema for Binary {}

impl PartialSchema for Binary {
    fn schema() -> RefOr<Schema> {
        let format = SchemaFormat::KnownFormat(KnownFormat::Binary);
        ObjectBuilder::new().schema_type(Type::String).format(Some(format)).into()
    }
}

/// The `Content-Length` of `body`, if it has one. A length past `limit` is an error.
pub fn stated_length(body: &Body, limit: usize) -> Result<Option<usize>, Problem> {
    let length = body.size_hint().exact().map(|n| usize::try_from(n).unwrap_or(usize::MAX));
    within(limit, length.unwrap_or(0), "bytes in the body")?;
    Ok(length)
}

/// Reads all of `body`, up to `limit` bytes and within the timeout in `limits`, and charges
/// `ticket` as it arrives.
pub async fn read(
    mut body: Body,
    limit: usize,
    limits: &Limits,
    ticket: &Ticket,
) -> Result<Bytes, Problem> {
    let stated = stated_length(&body, limit)?.unwrap_or(0);
    let mut bytes = Vec::with_capacity(stated.min(TRUSTED_BYTES));
    let receive = async {
        while let Some(frame) = body.frame().await {
            let frame = frame
                .map_err(|cause| Problem::Malformed(format!("the body broke off: {cause}")))?;
            if let Some(chunk) = frame.data_ref() {
                within(limit, bytes.len() + chunk.len(), "bytes or more in the body")?;
                ticket.grow(chunk.len())?;
                bytes.extend_from_slice(chunk);
            }
        }
        Ok::<_, Problem>(())
    };
    let allowed = limits.body_timeout;
    timeout(allowed, receive).await.map_err(|_| {
        Problem::TooSlow(format!("the body took longer than the limit of {allowed:?} to arrive"))
    })??;
    Ok(ticket.cover(bytes))
}

/// Makes a body that is dropped unread be received and thrown away, until `deadline`.
///
/// Closing a socket with bytes unread resets it, and a client that is still sending would then
/// see a broken pipe and not the refusal.
pub fn drain_when_dropped(request: Request, deadline: Instant) -> Request {
    let is_coming = !request.headers().contains_key(header::EXPECT);
    request.map(|body| Body::new(Drained { body, is_coming, deadline }))
}

/// A body that receives and throws away its rest when it is dropped.
struct Drained {
    body: Body,
    /// Whether more bytes are on their way. After `Expect: 100-continue`, none are until the body is first polled.
    is_coming: bool,
    deadline: Instant,
}

impl HttpBody for Drained {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        let frame = Pin::new(&mut self.body).poll_frame(cx);
        self.is_coming = !matches!(frame, Poll::Ready(None | Some(Err(_))));
        frame
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

impl Drop for Drained {
    fn drop(&mut self) {
        if self.is_coming
            && !self.body.is_end_stream()
            && let Ok(runtime) = Handle::try_current()
        {
            let mut body = std::mem::take(&mut self.body);
            let drain = async move { while let Some(Ok(_)) = body.frame().await {} };
            runtime.spawn(timeout_at(self.deadline, drain));
        }
    }
}
