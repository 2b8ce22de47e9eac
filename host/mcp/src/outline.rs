//! What can still be told of a message that cannot be parsed: whom to answer.

use rmcp::model::RequestId;
use serde_json::Value;

/// Far more than the top level of any real message.
const LONGEST: usize = 16 << 10;

/// A message's top level, in which every nested value is `0`. It takes a message of any length a
/// piece at a time, and is not put off by damage further in.
#[derive(Default)]
pub(crate) struct Outline {
    text: Vec<u8>,
    depth: usize,
    is_in_string: bool,
    is_escaped: bool,
}

#[derive(Debug, PartialEq)]
pub(crate) enum Shape {
    /// It waits for an answer, or it cannot be told not to.
    Request(Option<RequestId>),
    Notification,
    Response(Option<RequestId>),
}

impl Outline {
    pub(crate) fn of(message: &[u8]) -> Self {
        let mut outline = Self::default();
        outline.add(message);
        outline
    }

    pub(crate) fn add(&mut self, piece: &[u8]) {
        for &byte in piece {
            let depth_before = self.depth;
            match byte {
                _ if self.is_escaped => self.is_escaped = false,
                b'\\' => self.is_escaped = self.is_in_string,
                b'"' => self.is_in_string = !self.is_in_string,
                _ if self.is_in_string => {}
                b'{' | b'[' => self.depth += 1,
                b'}' | b']' => self.depth = self.depth.saturating_sub(1),
                _ => {}
            }
            let kept = match (depth_before, self.depth) {
                // Whatever strays before or after the message is no part of it.
                (0, 0) => continue,
                (1, 2) => b'0',
                (..=1, ..=1) => byte,
                _ => continue,
            };
            if self.text.len() < LONGEST {
                self.text.push(kept);
            }
        }
    }

    pub(crate) fn shape(mut self) -> Shape {
        // The message may have been cut short.
        if self.depth > 0 {
            self.text.push(b'}');
        }
        let Ok(Value::Object(fields)) = serde_json::from_str(&String::from_utf8_lossy(&self.text))
        else {
            return Shape::Request(None);
        };
        let id = fields
            .get("id")
            .and_then(|id| serde_json::from_value(id.clone()).ok());
        let has = |key| fields.contains_key(key);
        if !has("method") && (has("result") || has("error")) {
            Shape::Response(id)
        } else if has("method") && !has("id") && self.depth == 0 {
            Shape::Notification
        } else {
            Shape::Request(id)
        }
    }
}

#[test]
fn the_id_is_found_wherever_it_is_and_whatever_is_broken_further_in() {
    let seven = || Some(RequestId::Number(7));
    for (message, expected) in [
        (
            &br#"{"method":"m","params":{"id":1,"a":["}\"\ud83d"]},"id":7}"#[..],
            Shape::Request(seven()),
        ),
        (
            b"{\"id\":7,\"method\":\"caf\xe9\",\"params\":{\"a\":\"cut sh",
            Shape::Request(seven()),
        ),
        (br#"{"method":"m","params":{"id":7}}"#, Shape::Notification),
        (br#"{"result":{"a":NaN},"id":7}"#, Shape::Response(seven())),
        (br#"{"method":"m","id":7.5}"#, Shape::Request(None)),
        (
            b"\xff{\"id\":7,\"method\":\"m\"}\xff",
            Shape::Request(seven()),
        ),
        (b"hello", Shape::Request(None)),
    ] {
        let mut outline = Outline::default();
        message.chunks(3).for_each(|piece| outline.add(piece));
        assert_eq!(outline.shape(), expected, "{}", message.escape_ascii());
    }
}
