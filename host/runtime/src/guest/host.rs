//! The `host` interface: logging and settings.

use paddock_common::{Error, Reason, text};
use wasmtime::component::{HasSelf, Linker};

use super::State;
use bindings::{
    host::{self, Level},
    types::{self, Failure},
};

/// The interfaces that the host implements. Each kind's world refers to these.
pub(crate) mod bindings {
    #[allow(unreachable_pub, reason = "bindgen re-exports these for each world")]
    pub use paddock::plugin::*;

    wasmtime::component::bindgen!({
        path: "wit",
        interfaces: "
            import paddock:plugin/host@0.1.0;
            import paddock:plugin/fs@0.1.0;
            import paddock:plugin/http@0.1.0;
            import paddock:plugin/state@0.1.0;
        ",
        with: {
            "paddock:plugin/fs.dir": paddock_fs::Dir,
            "paddock:plugin/fs.reader": paddock_fs::Reader,
            "paddock:plugin/fs.writer": paddock_fs::Writer,
            "paddock:plugin/fs.walker": paddock_fs::Walker,
        },
        imports: { default: trappable },
    });
}

/// Longer than any useful message, and short enough for a terminal.
const LONGEST_MESSAGE: usize = 8 << 10;

pub(super) fn add_to_linker(linker: &mut Linker<State>) -> wasmtime::Result<()> {
    host::add_to_linker::<_, HasSelf<_>>(linker, |state| state)?;
    bindings::http::add_to_linker::<_, HasSelf<_>>(linker, |state| state)?;
    bindings::state::add_to_linker::<_, HasSelf<_>>(linker, |state| state)
}

impl types::Host for State {}

impl host::Host for State {
    fn log(&mut self, level: Level, message: String) -> wasmtime::Result<()> {
        let level = match level {
            Level::Debug => log::Level::Debug,
            Level::Info => log::Level::Info,
            Level::Warn => log::Level::Warn,
            Level::Error => log::Level::Error,
        };
        // The line's own overhead counts too, or empty messages would be free.
        let name = &self.loaded.manifest.name;
        if let admitted @ 1.. = self.output.admit(name.len() + message.len())? {
            log::log!(
                level,
                "plugin {name}: {}",
                text::printable(&message[..message.floor_char_boundary(admitted)])
            );
        }
        Ok(())
    }

    fn settings(&mut self) -> wasmtime::Result<String> {
        Ok(serde_json::to_string(&self.own_settings()?)?)
    }

    fn invalid_setting(&mut self, key: Vec<String>, message: String) -> wasmtime::Result<Failure> {
        let key = [
            vec!["plugins".to_owned(), self.loaded.manifest.name.clone()],
            key,
        ]
        .concat();
        Ok(self.loaded.config.file().invalid(&key, message).into())
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self {
            reason: error.reason().to_string(),
            message: error.message().to_owned(),
        }
    }
}

impl From<Failure> for Error {
    fn from(Failure { reason, message }: Failure) -> Self {
        Reason::from_code(reason).error(&message[..message.floor_char_boundary(LONGEST_MESSAGE)])
    }
}
