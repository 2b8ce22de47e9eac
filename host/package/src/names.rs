use paddock_common::Result;
use wasmparser::{Parser, Payload};

use crate::component::{damaged, manifest_sections};

/// The names that a component imports and exports, such as `wasi:io/poll@0.2.0`.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Names<'a> {
    /// What it needs of the host.
    pub imports: Vec<&'a str>,
    /// What it offers.
    pub exports: Vec<&'a str>,
    /// If it is a core module, the module and the name of each of its imports.
    pub core_imports: Option<Vec<(&'a str, &'a str)>>,
}

impl<'a> Names<'a> {
    /// Whether it exports none of Paddock's interfaces. Its functions can then be tools.
    pub fn is_plain(&self) -> bool {
        !self
            .exports
            .iter()
            .any(|name| name.starts_with("paddock:plugin/"))
    }

    /// Whether it is an ordinary program: a module for WASI preview 1, or a WASI command.
    pub fn is_program(&self) -> bool {
        match self.core_imports {
            Some(_) => self.exports.contains(&"_start"),
            None => self
                .exports
                .iter()
                .any(|name| name.starts_with("wasi:cli/run@")),
        }
    }

    /// Those of the outermost component or module in `file`. The error says what else the file is.
    pub fn of(file: &'a [u8]) -> Result<Self> {
        manifest_sections(file)?;
        Self::parse(file).map_err(damaged)
    }

    fn parse(component: &'a [u8]) -> wasmparser::Result<Self> {
        let mut names = Self {
            core_imports: Parser::is_core_wasm(component).then(Vec::new),
            ..Self::default()
        };
        let mut depth = 0;
        for payload in Parser::new(0).parse_all(component) {
            match payload? {
                Payload::Version { .. } => depth += 1,
                Payload::End(_) => depth -= 1,
                Payload::ComponentImportSection(section) if depth == 1 => {
                    for import in section {
                        names.imports.push(import?.name.name);
                    }
                }
                Payload::ComponentExportSection(section) if depth == 1 => {
                    for export in section {
                        names.exports.push(export?.name.name);
                    }
                }
                Payload::ImportSection(section) if depth == 1 => {
                    for import in section.into_imports() {
                        let import = import?;
                        let imports = names.core_imports.get_or_insert_default();
                        imports.push((import.module, import.name));
                    }
                }
                Payload::ExportSection(section) if depth == 1 => {
                    for export in section {
                        names.exports.push(export?.name);
                    }
                }
                _ => {}
            }
        }
        Ok(names)
    }
}
