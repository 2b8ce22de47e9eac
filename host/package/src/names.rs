use wasmparser::{Parser, Payload};

/// The names that a component imports and exports, such as `wasi:io/poll@0.2.0`.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Names<'a> {
    /// What it needs of the host.
    pub imports: Vec<&'a str>,
    /// What it offers.
    pub exports: Vec<&'a str>,
}

impl<'a> Names<'a> {
    /// Whether it exports none of Paddock's interfaces. Its functions can then be tools.
    pub fn is_plain(&self) -> bool {
        !self
            .exports
            .iter()
            .any(|name| name.starts_with("paddock:plugin/"))
    }

    /// Those of the outermost component.
    pub(crate) fn of(component: &'a [u8]) -> wasmparser::Result<Self> {
        let mut names = Self::default();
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
                _ => {}
            }
        }
        Ok(names)
    }
}
