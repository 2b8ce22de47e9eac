use std::{borrow::Cow, ops::Range, path::Path};

use paddock_common::{Error, Limits, Reason, Result, TomlFile, store};
use wasm_encoder::{CustomSection, Section};
use wasmparser::{BinaryReader, BinaryReaderError, Parser};

use crate::{Manifest, Names};

const SECTION: &str = "paddock-manifest";
const MAGIC: &[u8] = b"\0asm";
const HEADER_LENGTH: usize = 8;

/// A plugin as one file: a component that carries its manifest, so that one digest covers both
/// the code and what it asks for. A program for WASI preview 1 is a core module, and is packed alike.
#[derive(Clone, Debug)]
pub struct Package {
    bytes: Cow<'static, [u8]>,
    manifest: Manifest,
}

impl Package {
    /// Reads a component file. A `manifest` takes the place of any that the file has.
    ///
    /// A component that knows nothing of Paddock needs none. It becomes a tool plugin that is named
    /// after its file, and asks for nothing.
    pub fn read(path: &Path, manifest: Option<Manifest>, limits: &Limits) -> Result<Self> {
        let bytes =
            store::read(path, limits.component(), Reason::PLUGIN_TOO_LARGE)?.ok_or_else(|| {
                Reason::IO_FAILED.error(format!(
                    "cannot read {}: there is no such file",
                    path.display()
                ))
            })?;
        Self::of_file(path, bytes, manifest, limits).map_err(|error| error.context(path.display()))
    }

    /// Like [`Self::read`], for the `bytes` of a file that has been read or downloaded from `path`.
    pub fn of_file(
        path: &Path,
        bytes: Vec<u8>,
        manifest: Option<Manifest>,
        limits: &Limits,
    ) -> Result<Self> {
        match manifest {
            Some(manifest) => Self::assemble(&bytes, manifest),
            None if manifest_sections(&bytes)?.is_empty() && Names::of(&bytes)?.is_plain() => {
                Self::assemble(&bytes, Manifest::named_after(path)?)
            }
            None => Self::parse(bytes, limits),
        }
    }

    /// Takes a component that already carries its manifest.
    pub fn parse(bytes: impl Into<Cow<'static, [u8]>>, limits: &Limits) -> Result<Self> {
        let bytes = bytes.into();
        let invalid = |why| Err(Reason::MANIFEST_INVALID.error(why));
        let manifest = match &manifest_sections(&bytes)?[..] {
            [] => invalid("it carries no manifest; give one with --manifest plugin.toml"),
            [(_, text)] if text.len() > limits.settings() => {
                invalid("its manifest is over the size limit of a settings file")
            }
            [(_, text)] => Manifest::from_file(TomlFile::parse("its manifest", text)),
            _ => invalid("it carries more than one manifest; choose with --manifest plugin.toml"),
        }?;
        Ok(Self { bytes, manifest })
    }

    /// Embeds `manifest` in `component`. The same two always give the same bytes.
    pub fn assemble(component: &[u8], manifest: Manifest) -> Result<Self> {
        let mut bytes = component.to_vec();
        for (old, _) in manifest_sections(component)?.into_iter().rev() {
            bytes.drain(old);
        }
        let text = toml::to_string(&manifest)
            .map_err(|error| Reason::MANIFEST_INVALID.error(error.to_string()))?;
        CustomSection {
            name: SECTION.into(),
            data: text.as_bytes().into(),
        }
        .append_to(&mut bytes);
        Ok(Self {
            bytes: bytes.into(),
            manifest,
        })
    }

    /// The whole file.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// What the plugin says of itself.
    pub fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    /// What the component imports and exports.
    pub fn names(&self) -> Result<Names<'_>> {
        Names::of(&self.bytes)
    }
}

/// Each manifest section's extent and content. Other sections are stepped over unread, which keeps
/// the bundled plugins' code out of memory until it is needed.
pub(crate) fn manifest_sections(bytes: &[u8]) -> Result<Vec<(Range<usize>, &[u8])>> {
    if !Parser::is_component(bytes) && !Parser::is_core_wasm(bytes) {
        return Err(Reason::PLUGIN_INVALID.error(match bytes {
            [] => "it is empty",
            _ if bytes.len() < HEADER_LENGTH && bytes.starts_with(MAGIC) => "it is cut short",
            _ => "it is not WebAssembly; a module or a component starts with the bytes \\0asm",
        }));
    }
    let mut reader = BinaryReader::new(&bytes[HEADER_LENGTH..], HEADER_LENGTH);
    let mut found = Vec::new();
    while !reader.eof() {
        let start = reader.original_position();
        let is_custom = reader.read_u8().map_err(damaged)? == 0;
        let mut section = reader.read_reader().map_err(|_| {
            Reason::PLUGIN_INVALID.error(format!(
                "it is cut short, or damaged: the section at byte {start} does not end within the file"
            ))
        })?;
        if is_custom && section.read_string().map_err(damaged)? == SECTION {
            let content = section
                .read_bytes(section.bytes_remaining())
                .map_err(damaged)?;
            found.push((start..reader.original_position(), content));
        }
    }
    Ok(found)
}

pub(crate) fn damaged(error: BinaryReaderError) -> Error {
    Reason::PLUGIN_INVALID.error(format!("it is damaged: {error}"))
}
