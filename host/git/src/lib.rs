//! The only place that builds a git command line.
//!
//! Arguments are passed separately and operands follow `--`, so no name is ever read as an option.
//! The user's own git configuration applies. This crate does not decide what to clone or where.
//!
//! ```
//! use paddock_git::Checkout;
//!
//! let project = tempfile::tempdir()?;
//! std::process::Command::new("git").arg("init").arg(project.path()).output()?;
//! std::fs::write(project.path().join("notes.txt"), "")?;
//!
//! let checkout = Checkout::at(project.path()).ok_or("it has no .git")?;
//! assert!(checkout.status()?.is_dirty);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod changes;
mod checkout;
mod clean;
mod command;
mod commit;
mod complete;
mod fast_forward;
mod ghq;
mod hooks;
mod ids;
mod index;
mod inspect;
mod layout;
mod modules;
mod names;
mod operation;
mod origin;
mod push;
mod ref_files;
mod remote_refs;
mod repository;
mod settings;
mod source;
mod status;
mod transfer;
mod unsaved;
mod update;

pub use changes::{Changes, Overlooked, WorkTree};
pub use checkout::{Checkout, Directories};
pub use clean::{CleanRepository, Overwrite};
pub use command::{pager, version};
pub use commit::{Commit, Description};
pub use fast_forward::FastForward;
pub use ghq::ghq_root;
pub use hooks::{COMMIT_HOOKS, HookedCommit};
pub use ids::{CommitId, TreeId};
pub use index::{IndexEntry, copy_index};
pub use inspect::{AlreadyConfined, Comparison, Confine, Inspection, Merge, MovedLink, Subject};
pub use layout::{LFS_OBJECTS, git_dirs_in, object_stores};
pub use modules::GitLink;
pub use names::{
    BRANCHES, Head, ObjectFormat, Refs, branch_ref, is_branch_name, is_id, is_ref_name,
    switch_command,
};
pub use operation::Operation;
pub use origin::{Origin, Origins};
pub use push::Push;
pub use ref_files::{RefFiles, packed_refs, wait_for_lock};
pub use repository::Repository;
pub use settings::{
    Level, Setting, Settings, encrypting_tool, is_routine_change, render, set_in_file,
};
pub use source::{Listing, RefUpdate, Source, is_partial};
pub use status::Status;
pub use transfer::{CloneOptions, Transfer};
pub use update::Update;
