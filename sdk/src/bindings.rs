//! Generated code, public only so that the export macros can name it.

// The canonical ABI is raw pointers; wit-bindgen writes all of the unsafe code here.
#![allow(missing_docs, unsafe_code)]

pub mod shared {
    wit_bindgen::generate!({
        path: "wit",
        inline: "package paddock:sdk;
            world shared {
                import paddock:plugin/host@0.1.0;
                import paddock:plugin/fs@0.1.0;
                import paddock:plugin/http@0.1.0;
                import paddock:plugin/state@0.1.0;
            }",
        world: "paddock:sdk/shared",
        generate_all,
    });
}

/// One module per world, all on the same imported types.
macro_rules! world {
    ($module:ident, $world:literal, $export:literal, $path:literal $(, $interface:literal: $name:ident)*) => {
        pub mod $module {
            wit_bindgen::generate!({
                path: "wit",
                world: $world,
                pub_export_macro: true,
                export_macro_name: $export,
                default_bindings_module: $path,
                with: {
                    "paddock:plugin/types@0.1.0": crate::bindings::shared::paddock::plugin::types,
                    "paddock:plugin/host@0.1.0": crate::bindings::shared::paddock::plugin::host,
                    $($interface: crate::bindings::shared::paddock::plugin::$name,)*
                },
            });
        }
    };
}

world!(
    forge,
    "forge-pages-plugin",
    "export_forge",
    "paddock_sdk::bindings::forge"
);
world!(tool, "tool-plugin", "export_tool", "paddock_sdk::bindings::tool", "paddock:plugin/fs@0.1.0": fs,
    "paddock:plugin/http@0.1.0": http, "paddock:plugin/state@0.1.0": state);
world!(discovery, "discovery-plugin", "export_discovery", "paddock_sdk::bindings::discovery", "paddock:plugin/fs@0.1.0": fs);
world!(provision, "provision-plugin", "export_provision", "paddock_sdk::bindings::provision", "paddock:plugin/fs@0.1.0": fs,
    "paddock:plugin/http@0.1.0": http, "paddock:plugin/state@0.1.0": state);
world!(launch, "launch-plugin", "export_launch", "paddock_sdk::bindings::launch", "paddock:plugin/fs@0.1.0": fs);
