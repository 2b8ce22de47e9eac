//! Whether a plain component can be served: one that exports none of Paddock's interfaces.

use paddock_common::{Reason, Result};
use paddock_package::{Access, Manifest};
use wasmparser::{
    Parser, ValidPayload, Validator, WasmFeatures,
    component_types::{ComponentAnyTypeId, ComponentEntityType},
    types::Types,
};

pub(super) fn check_access(Manifest { access, .. }: &Manifest) -> Result<()> {
    if access.contains(&Access::Read) && !access.contains(&Access::WasiFilesystem) {
        return Err(Reason::MANIFEST_INVALID.error(
            "without Paddock's interface, it reaches files only through WASI; add \"wasi-filesystem\" to `access`",
        ));
    }
    Ok(())
}

/// `unknown` are its imports that the host does not offer.
pub(super) fn check_imports(component: &[u8], mut unknown: Vec<&str>) -> Result<()> {
    if !unknown.is_empty()
        && let Some(types) = types_of(component)
    {
        unknown.retain(|import| needs_host(&types, import));
    }
    if unknown.is_empty() {
        return Ok(());
    }
    Err(Reason::PLUGIN_WRONG_WORLD.error(format!(
        "it imports {}, which Paddock cannot serve; compose it with a component that exports that",
        unknown.join(", ")
    )))
}

/// The bodies of its functions are not checked.
fn types_of(component: &[u8]) -> Option<Types> {
    let mut validator = Validator::new_with_features(WasmFeatures::all());
    let mut outermost = None;
    for payload in Parser::new(0).parse_all(component) {
        if let ValidPayload::End(types) = validator.payload(&payload.ok()?).ok()? {
            outermost = Some(types);
        }
    }
    outermost
}

/// A world's own types count as imports, as does an interface that has nothing else.
fn needs_host(types: &Types, import: &str) -> bool {
    let is_value_type = |item: &ComponentEntityType| {
        matches!(
            item,
            ComponentEntityType::Type {
                created: ComponentAnyTypeId::Defined(_),
                ..
            }
        )
    };
    match types
        .as_ref()
        .component_item_for_import(import)
        .map(|item| &item.ty)
    {
        Some(ComponentEntityType::Instance(id)) => !types[*id]
            .exports
            .values()
            .all(|item| is_value_type(&item.ty)),
        other => !other.is_some_and(is_value_type),
    }
}
