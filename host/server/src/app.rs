use paddock_common::{Config, Reason, Result};
use paddock_worker::LARGEST_ANSWER;
use serde_json::Value;

use crate::{Options, auth::Keys, data::DataDir, isolation::Isolator, load::Load, store::Records};

/// What every request shares.
pub(crate) struct App {
    pub(crate) options: Options,
    pub(crate) data: DataDir,
    pub(crate) records: Records,
    pub(crate) keys: Keys,
    pub(crate) isolator: Isolator,
    /// As MCP's `tools/list` has them.
    pub(crate) tools: Vec<Value>,
    pub(crate) load: Load,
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
        let records = Records::open(&options, &data)?;
        let keys = Keys::load(&options, &data)?;
        Ok(Self {
            options,
            data,
            records,
            keys,
            isolator,
            tools,
            load: Load::default(),
        })
    }
}
