//! A plugin as a file: a WebAssembly component with its manifest in a custom section.
//!
//! One digest therefore covers both the code and what it asks for. Nothing here builds or runs a plugin.
//!
//! ```
//! use paddock_common::{Limits, TomlFile};
//! use paddock_package::{Kind, Manifest, Package};
//!
//! let text = b"name = 'notes'\nversion = '1'\nkind = 'tool'";
//! let manifest = Manifest::from_file(TomlFile::parse("plugin.toml", text))?;
//! let empty_component = b"\0asm\x0d\0\x01\0";
//! let file = Package::assemble(empty_component, manifest)?.bytes().to_vec();
//!
//! assert_eq!(Package::parse(file, &Limits::default())?.manifest().kind, Kind::Tool);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod component;
mod key;
mod manifest;
mod names;

pub use component::Package;
pub use key::WantedKey;
pub use manifest::{Access, Kind, Manifest};
pub use names::Names;
pub use paddock_net::{HostGrant, HostPattern};
