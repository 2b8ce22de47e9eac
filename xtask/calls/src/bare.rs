//! The least that a host can do: wasmtime's defaults, with no limit, no deadline and no check.

use anyhow::{Context, Result, anyhow};
use paddock_url::Url;
use wasmtime::{
    Engine, Store,
    component::{Component, Linker, ResourceTable},
};
use wasmtime_wasi::{WasiCtx, WasiCtxView, WasiView};

use bindings::{ForgePlugin, exports::paddock::plugin::forge};

mod bindings {
    wasmtime::component::bindgen!({
        path: "../../wit",
        world: "forge-plugin",
        ownership: Borrowing { duplicate_if_necessary: true },
    });
}

pub(crate) struct Bare(Store<State>, ForgePlugin);

struct State(WasiCtx, ResourceTable);

impl Bare {
    pub(crate) fn new(file: &str) -> Result<Self> {
        let start = || -> wasmtime::Result<Self> {
            let engine = Engine::default();
            let mut linker = Linker::new(&engine);
            wasmtime_wasi::p2::add_to_linker_sync(&mut linker)?;
            let mut store = Store::new(
                &engine,
                State(WasiCtx::builder().build(), ResourceTable::new()),
            );
            let plugin = ForgePlugin::instantiate(
                &mut store,
                &Component::from_file(&engine, file)?,
                &linker,
            )?;
            Ok(Self(store, plugin))
        };
        start().map_err(|error| anyhow!("{error:#}"))
    }

    pub(crate) fn ask(&mut self, text: &str) -> Result<String> {
        let url = Url::parse(text)?;
        let text = &*url.text;
        let scheme = &*url.scheme;
        let host = &*url.host;
        let segments = &*url.path();
        let request = forge::Url {
            text,
            scheme,
            host,
            segments,
            user: None,
            port: None,
            query: None,
            fragment: None,
        };
        let answers = self
            .1
            .paddock_plugin_forge()
            .call_parse(&mut self.0, &[request]);
        Ok(answers
            .map_err(|error| anyhow!("{error:#}"))?
            .remove(0)
            .ok()
            .flatten()
            .context("no answer")?
            .repo)
    }
}

impl WasiView for State {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        WasiCtxView {
            ctx: &mut self.0,
            table: &mut self.1,
        }
    }
}
