//! A plugin in the standard layout for Wasm artifacts: a manifest, a config, and the file as the one layer.

use std::{collections::BTreeMap, time::SystemTime};

use paddock_common::{Digest, Reason, Result};
use paddock_package::Package;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::signature::Signature;

pub(super) const MANIFEST_TYPE: &str = "application/vnd.oci.image.manifest.v1+json";
const CONFIG_TYPE: &str = "application/vnd.wasm.config.v0+json";
const LAYER_TYPE: &str = "application/wasm";
/// What tools gave the layer before there was a standard.
const OLDER_LAYER_TYPE: &str = "application/vnd.wasm.content.layer.v1+wasm";

/// The annotation of the manifest that holds the signature, which so survives any copy.
const SIGNATURE: &str = "paddock.signature";

/// What a registry's manifest says of a plugin.
pub(crate) struct Artifact {
    pub(crate) layer: Descriptor,
    pub(crate) signature: Option<Signature>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Descriptor {
    media_type: String,
    pub(crate) digest: Digest,
    pub(crate) size: u64,
}

#[derive(Deserialize)]
struct Manifest {
    #[serde(default)]
    layers: Vec<Descriptor>,
    annotations: Option<BTreeMap<String, String>>,
}

impl Artifact {
    pub(super) fn parse(manifest: &[u8]) -> Result<Self> {
        let unfit = |why: String| Reason::REGISTRY_FAILED.error(why);
        let Manifest {
            mut layers,
            annotations,
        } = serde_json::from_slice(manifest)
            .map_err(|error| unfit(format!("its manifest cannot be read: {error}")))?;
        let count = layers.len();
        layers.retain(|layer| [LAYER_TYPE, OLDER_LAYER_TYPE].contains(&&*layer.media_type));
        let found = layers.len();
        let Ok([layer]) = <[Descriptor; 1]>::try_from(layers) else {
            return Err(unfit(format!(
                "it is no Wasm artifact: that has one {LAYER_TYPE} layer, and this has {found} among {count} layers"
            )));
        };
        let signature = annotations.unwrap_or_default().remove(SIGNATURE);
        Ok(Self {
            layer,
            signature: signature
                .map(|text| Signature::parse(text.as_bytes()))
                .transpose()?,
        })
    }
}

impl Descriptor {
    fn of(media_type: &str, bytes: &[u8]) -> Self {
        Self {
            media_type: media_type.to_owned(),
            digest: Digest::of(bytes),
            size: bytes.len() as u64,
        }
    }
}

/// The config and the manifest under which `file` is pushed. `package` is what that file holds.
pub(super) fn describe(
    file: &[u8],
    package: &Package,
    signature: Option<&Signature>,
    created: SystemTime,
) -> Result<(String, String)> {
    let layer = Descriptor::of(LAYER_TYPE, file);
    let names = package.names()?;
    let config = json!({
        "created": humantime::format_rfc3339_seconds(created).to_string(),
        "architecture": "wasm",
        "os": "wasip2",
        "layerDigests": [layer.digest],
        "component": { "imports": names.imports, "exports": names.exports },
    })
    .to_string();

    let plugin = package.manifest();
    let mut layer = json!(layer);
    // Other clients save the layer under this name.
    layer["annotations"] =
        json!({ "org.opencontainers.image.title": format!("{}.wasm", plugin.name) });
    let mut annotations = json!({
        "org.opencontainers.image.version": plugin.version,
        "org.opencontainers.image.description": plugin.description,
    });
    if let Some(signature) = signature {
        annotations[SIGNATURE] = json!(signature.text());
    }
    let manifest = json!({
        "schemaVersion": 2,
        "mediaType": MANIFEST_TYPE,
        "config": Descriptor::of(CONFIG_TYPE, config.as_bytes()),
        "layers": [layer],
        "annotations": annotations,
    });
    Ok((config, manifest.to_string()))
}
