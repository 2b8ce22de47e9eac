//! One message a line. rmcp's own reader drops a line that it cannot parse, which leaves the client
//! waiting for good. This one answers every request.

use std::{io, mem};

use rmcp::{
    ErrorData, RoleServer,
    model::{ClientJsonRpcMessage, ClientRequest, JsonRpcMessage, ServerJsonRpcMessage},
    transport::{Transport, async_rw::AsyncRwTransport},
};
use serde_json::Value;
use tokio::{
    io::{AsyncBufReadExt, BufReader, Empty},
    task::JoinHandle,
};

use crate::{
    outline::{Outline, Shape},
    pipes::{Input, Output},
    size,
};

pub(crate) struct LineTransport {
    input: BufReader<Input>,
    longest: usize,
    /// It is kept here, since rmcp drops a read whenever it has something else to do.
    line: Line,
    /// It only writes.
    output: AsyncRwTransport<RoleServer, Empty, Output>,
    /// Nothing more is read until this has gone out.
    complaint: Option<JoinHandle<io::Result<()>>>,
}

enum Line {
    Kept(Vec<u8>),
    TooLong(Outline),
}

/// A line that is no message.
struct Unusable {
    shape: Shape,
    error: ErrorData,
}

impl LineTransport {
    /// A line of more than `longest` bytes is refused.
    pub(crate) fn new(input: Input, output: Output, longest: usize) -> Self {
        Self {
            input: BufReader::new(input),
            longest,
            line: Line::Kept(Vec::new()),
            output: AsyncRwTransport::new_server(tokio::io::empty(), output),
            complaint: None,
        }
    }

    /// The next line that is not blank, or `None` at the end of the input.
    async fn next_line(&mut self) -> Option<Line> {
        loop {
            let available = self.input.fill_buf().await.ok()?;
            let is_at_end = available.is_empty();
            let line_break = memchr::memchr(b'\n', available);
            let length = line_break.map_or(available.len(), |at| at + 1);
            self.line.add(&available[..length], self.longest);
            self.input.consume(length);
            if line_break.is_none() && !is_at_end {
                continue;
            }
            match mem::replace(&mut self.line, Line::Kept(Vec::new())) {
                Line::Kept(blank) if blank.trim_ascii().is_empty() => {}
                line => return Some(line),
            }
            if is_at_end {
                return None;
            }
        }
    }
}

impl Line {
    fn add(&mut self, piece: &[u8], longest: usize) {
        match self {
            Self::TooLong(outline) => outline.add(piece),
            Self::Kept(bytes) => {
                bytes.extend(piece);
                if bytes.len() > longest {
                    *self = Self::TooLong(Outline::of(bytes));
                }
            }
        }
    }

    fn parse(self, longest: usize) -> Result<ClientJsonRpcMessage, Box<Unusable>> {
        let unusable = |outline: Outline, error| {
            Box::new(Unusable {
                shape: outline.shape(),
                error,
            })
        };
        let bytes = match self {
            Self::Kept(bytes) => bytes,
            Self::TooLong(outline) => {
                let why = format!(
                    "the message is over the limit of {} MiB; send its content in parts",
                    longest >> 20
                );
                return Err(unusable(outline, ErrorData::invalid_request(why, None)));
            }
        };
        let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
        let error = match serde_json::from_slice(bytes) {
            // A request with an id that MCP does not allow parses as a notification.
            Ok(JsonRpcMessage::Notification(_))
                if Outline::of(bytes).shape() != Shape::Notification =>
            {
                ErrorData::invalid_request("an id has to be a string or an integer", None)
            }
            Ok(message) => return Ok(without_null_arguments(&message).unwrap_or(message)),
            Err(error) if error.is_data() => {
                ErrorData::invalid_request("the message is none that MCP knows", None)
            }
            Err(error) => ErrorData::parse_error(
                format!(
                    "the message has to be JSON in UTF-8, with no half of a surrogate pair: {error}"
                ),
                None,
            ),
        };
        Err(unusable(Outline::of(bytes), error))
    }
}

/// A call whose `arguments` are `null`, as a call without any. rmcp knows no such call, and so has
/// taken it for a request of another kind.
fn without_null_arguments(message: &ClientJsonRpcMessage) -> Option<ClientJsonRpcMessage> {
    let JsonRpcMessage::Request(request) = message else {
        return None;
    };
    if !matches!(&request.request, ClientRequest::CustomRequest(call) if call.method == "tools/call")
    {
        return None;
    }
    let mut call = serde_json::to_value(message).ok()?;
    let parameters = call.get_mut("params")?.as_object_mut()?;
    parameters.remove("arguments").filter(Value::is_null)?;
    serde_json::from_value(call).ok()
}

impl Transport<RoleServer> for LineTransport {
    type Error = io::Error;

    fn send(
        &mut self,
        mut message: ServerJsonRpcMessage,
    ) -> impl Future<Output = io::Result<()>> + Send + 'static {
        if let JsonRpcMessage::Error(answer) = &mut message {
            size::shorten(&mut answer.error);
        }
        self.output.send(message)
    }

    async fn receive(&mut self) -> Option<ClientJsonRpcMessage> {
        loop {
            if let Some(complaint) = &mut self.complaint {
                let sent = complaint.await;
                self.complaint = None;
                sent.ok()?.ok()?;
            }
            let Unusable { shape, error } = match self.next_line().await?.parse(self.longest) {
                Ok(message) => return Some(message),
                Err(unusable) => *unusable,
            };
            match shape {
                Shape::Request(id) => {
                    let complaint = self.output.send(JsonRpcMessage::error(error, id));
                    self.complaint = Some(tokio::spawn(complaint));
                }
                // Whatever asked the client must not wait for good either.
                Shape::Response(id @ Some(_)) => return Some(JsonRpcMessage::error(error, id)),
                Shape::Response(None) | Shape::Notification => {}
            }
        }
    }

    async fn close(&mut self) -> io::Result<()> {
        self.output.close().await
    }
}
