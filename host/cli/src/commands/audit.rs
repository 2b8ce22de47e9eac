use std::{collections::VecDeque, time::SystemTime};

use paddock_common::text;
use paddock_fs::AuditLog;
use serde_json::{Map, Value};

use crate::output::{Outcome, Output};

type Event = Map<String, Value>;

#[derive(clap::Subcommand)]
#[command(defer = true)]
pub(crate) enum Command {
    /// Print the events, oldest first
    Show(Filter),
    /// Check that no line has been changed, added or removed
    Verify,
}

#[derive(clap::Args)]
pub(crate) struct Filter {
    /// Only events of this type, such as workspace_violation
    #[arg(long, visible_alias = "type", value_name = "TYPE")]
    event: Option<String>,
    /// Only events of this tool
    #[arg(long)]
    tool: Option<String>,
    /// Only events with this reason
    #[arg(long)]
    reason: Option<String>,
    /// Only events whose path contains this
    #[arg(long, value_name = "TEXT")]
    path: Option<String>,
    /// Only events since a time in UTC (2026-12-20T09:00:00Z), or of the last while (2h, 7d)
    #[arg(long, value_name = "WHEN", value_parser = parse_time)]
    since: Option<SystemTime>,
    /// Only the last N of them
    #[arg(long, short = 'n', value_name = "N")]
    last: Option<usize>,
}

impl Command {
    pub(crate) fn run(self, out: &mut Output) -> Outcome {
        let log = AuditLog::new(super::config()?.dirs());
        match self {
            Self::Show(filter) => show(&log, &filter, out),
            Self::Verify => {
                let verified = log.verify()?;
                if verified.torn_tail {
                    log::warn!("a crash left part of a line at the end; the next event clears it");
                }
                out.result(
                    &verified,
                    format_args!(
                        "{} events, intact; the last is {}",
                        verified.entries, verified.head
                    ),
                )
            }
        }
    }
}

fn show(log: &AuditLog, filter: &Filter, out: &mut Output) -> Outcome {
    let mut held = VecDeque::new();
    for event in log.events()? {
        match (event, filter.last) {
            (Err(error), _) => out.failure(&error)?,
            (Ok(event), _) if !filter.admits(&event) => {}
            (Ok(event), None) => print(&event, out)?,
            (Ok(event), Some(last)) => {
                held.push_back(event);
                held.drain(..held.len().saturating_sub(last));
            }
        }
    }
    held.iter().try_for_each(|event| print(event, out))
}

impl Filter {
    fn admits(&self, event: &Event) -> bool {
        let is = |key, wanted: &Option<String>| {
            wanted
                .as_ref()
                .is_none_or(|wanted| field(event, key) == wanted)
        };
        is("event_type", &self.event)
            && is("tool", &self.tool)
            && is("reason", &self.reason)
            && self
                .path
                .as_ref()
                .is_none_or(|part| field(event, "path").contains(part))
            && self.since.is_none_or(|since| {
                humantime::parse_rfc3339(field(event, "time")).is_ok_and(|time| time >= since)
            })
    }
}

fn field<'a>(event: &'a Event, key: &str) -> &'a str {
    event.get(key).and_then(Value::as_str).unwrap_or_default()
}

fn print(event: &Event, out: &mut Output) -> Outcome {
    if out.is_json() {
        return out.json(event);
    }
    let is_own = |key: &str| {
        !matches!(
            key,
            "version" | "time" | "event_type" | "request_hash" | "prev" | "hash"
        )
    };
    let fields: Vec<_> = event
        .iter()
        .filter(|(key, value)| is_own(key) && !value.is_null())
        .map(|(key, value)| format!("{key}={value}"))
        .collect();
    out.line(text::printable(&format!(
        "{}  {}  {}",
        field(event, "time"),
        field(event, "event_type"),
        fields.join(" ")
    )))
}

fn parse_time(text: &str) -> Result<SystemTime, &'static str> {
    let ago = || SystemTime::now().checked_sub(humantime::parse_duration(text).ok()?);
    let on_day = || humantime::parse_rfc3339(&format!("{text}T00:00:00Z")).ok();
    humantime::parse_rfc3339_weak(text)
        .ok()
        .or_else(on_day)
        .or_else(ago)
        .ok_or("expected a time such as 2026-12-20T09:00:00Z, or a span such as 2h")
}
