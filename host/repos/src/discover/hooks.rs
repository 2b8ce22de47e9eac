//! The discovery plugins, asked in turn. One that fails costs a warning, not the listing.

use std::sync::{
    OnceLock,
    atomic::{AtomicUsize, Ordering},
};

use paddock_common::{Error, Reason, Result};
use paddock_fs::Scope;
use paddock_runtime::{Discovery, Kind, Plugin, Runtime, Verdict};

/// A hook that hangs would otherwise cost its whole time limit for every directory.
const TIMEOUTS_TOLERATED: usize = 3;
const LONGEST_LABEL: usize = 100;

/// The enabled plugins, and their failures on all threads together.
pub(crate) struct HookSet {
    runtime: Runtime,
    plugins: Vec<(Plugin, Failures)>,
}

#[derive(Default)]
struct Failures {
    first: OnceLock<Error>,
    count: AtomicUsize,
    timeouts: AtomicUsize,
}

/// One thread's instances.
pub(crate) struct Hooks<'a>(Vec<(Discovery, &'a Failures)>);

impl HookSet {
    pub(crate) fn new(runtime: &Runtime) -> Result<Self> {
        let plugins = runtime
            .enabled(Kind::Discovery)?
            .map(|plugin| (plugin, Failures::default()))
            .collect();
        Ok(Self {
            runtime: runtime.clone(),
            plugins,
        })
    }

    pub(crate) fn hooks(&self) -> Hooks<'_> {
        Hooks(
            self.plugins
                .iter()
                .map(|(plugin, failures)| (Discovery::new(&self.runtime, plugin.clone()), failures))
                .collect(),
        )
    }
}

impl Drop for HookSet {
    fn drop(&mut self) {
        for (_, failures) in &self.plugins {
            if let Some(first) = failures.first.get() {
                let since = if failures.is_given_up() {
                    "; it was not asked again"
                } else {
                    ""
                };
                log::warn!(
                    "a discovery hook failed {} time(s){since}. The first: {first}",
                    failures.count.load(Ordering::Relaxed)
                );
            }
        }
    }
}

impl Failures {
    fn is_given_up(&self) -> bool {
        self.timeouts.load(Ordering::Relaxed) >= TIMEOUTS_TOLERATED
    }

    fn ask<T>(&self, directory: &Scope, call: impl FnOnce() -> Result<T>) -> Option<T> {
        if self.is_given_up() {
            return None;
        }
        let failure = match call() {
            Ok(answer) => return Some(answer),
            Err(failure) => failure,
        };
        // A directory that may not be read is not the plugin's fault.
        if directory.subdirectories().is_ok() {
            self.count.fetch_add(1, Ordering::Relaxed);
            self.timeouts.fetch_add(
                (*failure.reason() == Reason::PLUGIN_TIMEOUT).into(),
                Ordering::Relaxed,
            );
            let _ = self
                .first
                .set(failure.context(directory.project_root().display()));
        }
        None
    }
}

impl Hooks<'_> {
    /// The first verdict that is not a pass.
    pub(crate) fn detect(&mut self, directory: &Scope, segments: &[String]) -> Verdict {
        let mut verdicts = self.0.iter_mut().filter_map(|(hook, failures)| {
            failures.ask(directory, || hook.detect(directory, segments))
        });
        verdicts
            .find(|verdict| *verdict != Verdict::Pass)
            .unwrap_or(Verdict::Pass)
    }

    /// All that the plugins say of `repository`.
    pub(crate) fn describe(&mut self, repository: &Scope) -> Vec<(String, String)> {
        let answers = self
            .0
            .iter_mut()
            .filter_map(|(hook, failures)| failures.ask(repository, || hook.describe(repository)));
        answers.flatten().collect()
    }

    /// Every plugin's labels, sorted.
    pub(crate) fn labels(&mut self, repository: &Scope) -> Vec<String> {
        let mut attributes = self.describe(repository);
        attributes.retain(|(key, label)| key == "label" && label.len() <= LONGEST_LABEL);
        let mut labels: Vec<_> = attributes.into_iter().map(|(_, label)| label).collect();
        labels.sort();
        labels.dedup();
        labels
    }
}
