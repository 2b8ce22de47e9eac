//! Agents and plans, in words and in JSON.

use std::time::SystemTime;

use paddock_agents::{Agent, Agents, Proposed, Removed, State, Summary};
use paddock_common::{Result, parallel, text};
use serde_json::{Value, json};

use crate::output::{Outcome, Output};

pub(super) fn json(agent: &Agent, state: State) -> Value {
    json!({
        "name": agent.name(), "path": agent.path().to_string_lossy(), "mode": agent.mode(), "branch": agent.branch(),
        "metadata": agent.metadata(), "state": state, "repository": agent.repository().map(|path| path.to_string_lossy()),
        "base_commit": agent.base_commit(), "plugin": agent.plugin(), "review": agent.review(),
        "created": timestamp(agent.created()),
    })
}

pub(super) fn path(agents: &Agents, agent: &Agent, out: &mut Output) -> Outcome {
    out.result(
        &json(agent, agents.state(agent)),
        text::printable(&agent.path().to_string_lossy()),
    )
}

pub(super) fn removed(agents: &Agents, out: &mut Output) -> Outcome {
    let removed = agents.removed()?;
    if out.is_json() {
        return removed.iter().try_for_each(
            |Removed {
                 agent,
                 time,
                 expires,
                 ..
             }| {
                let mut row = json(agent, State::Ready);
                row["state"] = json!("removed");
                row["removed"] = json!(timestamp(*time));
                row["expires"] = json!(timestamp(*expires));
                out.json(&row)
            },
        );
    }
    let cells = |Removed {
                     agent,
                     time,
                     expires,
                     ..
                 }: &Removed| {
        let left = expires
            .duration_since(SystemTime::now())
            .unwrap_or_default();
        [
            agent.name().to_owned(),
            format!("{} ago", age(*time)),
            format!("in {}", span(left.as_secs())),
            agent.mode().to_string(),
            agent
                .repository()
                .map_or("-".into(), |path| path.display().to_string()),
        ]
    };
    out.table(
        ["NAME", "REMOVED", "EXPIRES", "MODE", "REPOSITORY"],
        removed.iter().map(cells),
    )
}

pub(super) fn list(agents: &Agents, out: &mut Output) -> Outcome {
    let summarise = |listed: &Result<(Agent, State)>| {
        let (agent, state) = listed.clone()?;
        let summary = agents
            .summary(&agent)
            .inspect_err(|error| log::debug!("{error}"))
            .ok()
            .flatten();
        Ok((agent, state, summary))
    };
    let mut rows = Vec::new();
    let mut broken = Vec::new();
    // git and bubblewrap mostly wait for the kernel.
    parallel::map_in_order(
        &agents.list(),
        parallel::cores() * 2,
        summarise,
        |listed: Result<_>| {
            let (agent, state, summary) = match listed {
                Ok(listed) => listed,
                Err(error) => return out.failure(&error),
            };
            if out.is_json() {
                let mut row = json(&agent, state);
                row["work"] = json!(summary);
                return out.json(&row);
            }
            broken.extend((state == State::Broken).then(|| agent.name().to_owned()));
            rows.push(table_row(&agent, state, summary));
            Ok(())
        },
    )?;
    if out.is_json() {
        return Ok(());
    }
    out.table(
        [
            "NAME", "STATE", "AGE", "MODE", "BRANCH", "LINES", "AHEAD", "BEHIND", "MERGE", "PATH",
        ],
        rows,
    )?;
    out.flush()?;
    for name in broken {
        log::warn!(
            "the repository of {name} has gone; if you moved it, run `paddock agent create {name} --repo NEW_PLACE`"
        );
    }
    Ok(())
}

fn table_row(agent: &Agent, state: State, summary: Option<Summary>) -> [String; 10] {
    let cell = |show: fn(Summary) -> Option<String>| {
        summary.and_then(show).unwrap_or_else(|| "-".to_owned())
    };
    [
        agent.name().to_owned(),
        json!(state).as_str().unwrap_or_default().replace('_', " "),
        age(agent.created()),
        agent.mode().to_string(),
        agent.branch().unwrap_or("-").to_owned(),
        cell(|work| Some(format!("+{} -{}", work.lines_added, work.lines_deleted))),
        cell(|work| Some(work.ahead?.to_string())),
        cell(|work| Some(work.behind?.to_string())),
        cell(|work| match work.unfinished {
            Some(operation) => Some(format!("unfinished {operation}")),
            None => Some(if work.conflicts? { "conflict" } else { "clean" }.to_owned()),
        }),
        agent.path().display().to_string(),
    ]
}

pub(super) fn proposal(Proposed { agent, is_new, .. }: &Proposed, out: &mut Output) -> Outcome {
    if *is_new {
        plan(agent, "planned", "would get", out)
    } else {
        plan(agent, "exists", "already has", out)
    }
}

pub(super) fn plan(agent: &Agent, state: &str, heading: &str, out: &mut Output) -> Outcome {
    let mut row = json(agent, State::Ready);
    row["state"] = json!(state);
    row["plan"] = json!(agent.plan());
    if out.is_json() {
        return out.json(&row);
    }
    out.line(text::printable(&format!(
        "{} {heading} this plan from the plugin {}:",
        agent.name(),
        agent.plugin()
    )))?;
    let resolved = ["path", "branch", "base_commit"].map(|key| (key, &row[key]));
    let planned = row["plan"]
        .as_object()
        .into_iter()
        .flatten()
        .filter(|(key, _)| *key != "branch")
        .map(|(key, value)| (key.as_str(), value));
    // An empty `writable` says something: that nothing is.
    let is_set = |(key, value): &(&str, &Value)| {
        !value.is_null() && (*key == "writable" || (**value != json!([]) && **value != json!({})))
    };
    resolved
        .into_iter()
        .chain(planned)
        .filter(is_set)
        .try_for_each(|(key, value)| {
            out.line(text::printable(&format!(
                "  {key:13} {}",
                value
                    .as_str()
                    .map_or_else(|| value.to_string(), str::to_owned)
            )))
        })
}

pub(super) fn timestamp(time: SystemTime) -> String {
    humantime::format_rfc3339_seconds(time).to_string()
}

pub(super) fn age(time: SystemTime) -> String {
    span(time.elapsed().map_or(0, |age| age.as_secs()))
}

/// In its largest whole unit.
fn span(seconds: u64) -> String {
    let (length, unit) = [(86_400, 'd'), (3600, 'h'), (60, 'm')]
        .into_iter()
        .find(|(length, _)| seconds >= *length)
        .unwrap_or((1, 's'));
    format!("{}{unit}", seconds / length)
}
