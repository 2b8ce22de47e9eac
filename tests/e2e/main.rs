//! End-to-end tests of the `paddock` binary, with real components and real git. They are one test
//! program, because each further one would cost a link of wasmtime.

#[macro_use]
mod support;

mod agent_create;
mod agent_git;
mod agent_merge;
mod agent_outside;
mod agent_properties;
mod agent_remove;
mod agent_review;
mod agent_sources;
mod audit;
mod checkout_layouts;
mod clone;
mod clone_credentials;
mod clone_workspace;
mod compatibility;
mod compile_cache;
mod discovery;
mod edit_properties;
mod exec;
mod faults;
mod forge_plugins;
mod guest_limits;
mod hard_conditions;
mod hidden;
mod keys;
mod layers;
mod manual;
mod mcp;
mod mcp_clients;
mod mcp_roots;
mod network;
mod own_checkout;
mod plugin_develop;
mod plugin_install;
mod policy;
mod process;
mod remove;
mod resolve;
mod resolve_properties;
mod scope;
mod scope_model;
mod scope_race;
mod server;
mod shells;
mod status_and_adopt;
mod templates;
mod terminal;
mod tool_plugins;
mod tools_files;
mod tools_globs;
mod tools_ignore;
mod tools_paths;
mod tools_search;
