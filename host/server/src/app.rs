use paddock_common::{Config, Reason, Result};
use paddock_runtime::{Access, Plugin};
use paddock_worker::Budget;
use serde_json::Value;

use crate::{
    Options,
    auth::Keys,
    data::DataDir,
    drain::{Drain, Phase},
    isolation::Isolator,
    load::Load,
    locks::LockGuard,
    metrics::Metrics,
    model::Terminals,
    pairing,
    providers::Installed,
    sealing::Sealer,
    store::Records,
    worker::{KeptWorkers, LARGEST_ANSWER},
};

/// What every request shares.
pub(crate) struct App {
    pub(crate) options: Options,
    pub(crate) data: DataDir,
    pub(crate) records: Records,
    /// What the store and the data directory share.
    pub(crate) store_id: String,
    pub(crate) keys: Keys,
    pub(crate) sealer: Sealer,
    pub(crate) isolator: Isolator,
    /// As MCP's `tools/list` has them.
    pub(crate) tools: Vec<Value>,
    /// Whether any plugin keeps state.
    pub(crate) has_plugin_state: bool,
    pub(crate) providers: Installed,
    pub(crate) workers: KeptWorkers,
    pub(crate) terminals: Terminals,
    pub(crate) load: Load,
    pub(crate) drain: Drain,
    pub(crate) metrics: Metrics,
}

impl App {
    pub(crate) fn open(mut options: Options, config: &Config) -> Result<Self> {
        if options.max_attachments > LARGEST_ANSWER {
            return Err(Reason::USAGE.error(format!(
                "the limit for attachments can be at most {} KiB",
                LARGEST_ANSWER >> 10
            )));
        }
        let (data, tools) = DataDir::open(&options, config)?;
        let isolator = Isolator::new(&mut options, &data)?;
        let runtime = data.runtime(config)?;
        let keeps_state = |plugin: &Plugin| plugin.manifest().access.contains(&Access::State);
        let has_plugin_state = runtime.plugins()?.iter().any(keeps_state);
        let providers = Installed::find(&options, &data, runtime)?;
        let records = Records::open(&options, &data)?;
        let store_id = pairing::check(&data, &records, &isolator)?;
        records.mark_version()?;
        let keys = Keys::load(&options, &data)?;
        Ok(Self {
            sealer: Sealer::load(&options, &data)?,
            workers: KeptWorkers::new(options.max_workers),
            options,
            data,
            records,
            store_id,
            keys,
            isolator,
            tools,
            has_plugin_state,
            providers,
            terminals: Terminals::default(),
            load: Load::default(),
            drain: Drain::default(),
            metrics: Metrics::default(),
        })
    }

    pub(crate) fn budget(&self) -> Budget {
        Budget {
            memory: self.options.max_memory,
            processes: self.options.max_processes,
        }
    }

    /// Whether a tenant's command or provider that runs under `guard` has to be ended now.
    pub(crate) fn has_to_stop(&self, guard: &LockGuard) -> bool {
        guard.is_asked_to_stop() || self.drain.has_reached(Phase::Stopping)
    }
}
