use std::{num::NonZeroU32, time::Duration};

use serde::Deserialize;

const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;

/// Declares each limit once: its accessor, its key under `[limits]`, its default and its unit.
macro_rules! limits {
    ($($(#[$doc:meta])* $name:ident -> $type:ty: $key:ident = $default:literal, $unit:expr;)*) => {
        /// The `[limits]` table: what the operator can change and a plugin cannot raise.
        #[derive(Clone, Copy, Debug, Default, Deserialize)]
        #[serde(deny_unknown_fields)]
        pub struct Limits {
            $($key: Option<NonZeroU32>,)*
        }

        impl Limits {
            /// Where both set a limit, the lower one.
            pub(crate) fn or_lower(self, other: Self) -> Self {
                Self { $($key: self.$key.into_iter().chain(other.$key).min(),)* }
            }

            $($(#[$doc])* pub fn $name(&self) -> $type {
                $unit.saturating_mul(self.$key.map_or($default, NonZeroU32::get) as _)
            })*
        }
    };
}

limits! {
    /// Bytes in one URL.
    url -> usize: url_kib = 8, KIB;
    /// Bytes in a settings file or a manifest.
    settings -> usize: settings_kib = 1024, KIB;
    /// Bytes in the file of a plugin or a program.
    component -> usize: component_mib = 128, MIB;
    /// Wall time of a call to a forge plugin.
    forge_time -> Duration: forge_ms = 1000, Duration::from_millis(1);
    /// Wall time of a call to a discovery plugin.
    discovery_time -> Duration: discovery_ms = 1000, Duration::from_millis(1);
    /// Wall time of a call to a provision or a launch plugin.
    provision_time -> Duration: provision_ms = 5000, Duration::from_millis(1);
    /// Wall time of a call to a tool plugin.
    tool_time -> Duration: tool_ms = 30_000, Duration::from_millis(1);
    /// Wall time of a command that a client runs.
    command_time -> Duration: command_ms = 120_000, Duration::from_millis(1);
    /// Bytes in all of an instance's memories and tables together.
    memory -> usize: memory_mib = 256, MIB;
    /// Bytes in one request or one result.
    message -> usize: message_mib = 16, MIB;
    /// Bytes kept of what a call prints and logs.
    output -> usize: output_kib = 64, KIB;
    /// Handles that an instance holds at once.
    handles -> usize: handles = 256, 1_usize;
    /// Bytes that one call writes to files.
    write -> usize: write_mib = 256, MIB;
    /// Bytes in a plugin's state for one project.
    state -> usize: state_kib = 1024, KIB;
    /// Levels of directories in a walk.
    walk_depth -> usize: walk_depth = 256, 1_usize;
}
