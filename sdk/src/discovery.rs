//! Discovery plugins: what is this directory?

use crate::{Result, bindings::discovery::exports::paddock::plugin::discovery as wit, fs::Dir};
pub use wit::Verdict;

/// What a plugin says of a repository.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Details {
    /// Words for `paddock list --label`.
    pub labels: Vec<String>,
}

impl Details {
    /// Just these labels.
    pub fn labelled(labels: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self {
            labels: labels.into_iter().map(Into::into).collect(),
        }
    }
}

/// Exports a discovery plugin, from either or both of:
///
/// - `detect: fn(Dir, &[String]) -> Result<Verdict>`, for every directory of a walk. The second
///   argument is its path from the top of the tree.
/// - `describe: fn(Dir) -> Result<Details>`, for every repository, when details are wanted.
///
/// ```
/// use paddock_sdk::{Result, discovery::Verdict, fs::Dir};
///
/// fn detect(dir: Dir, _: &[String]) -> Result<Verdict> {
///     Ok(if dir.kind_of(".svn")?.is_some() { Verdict::Repository("svn".into()) } else { Verdict::Pass })
/// }
///
/// paddock_sdk::discovery!(detect: detect);
/// ```
#[macro_export]
macro_rules! discovery {
    (detect: $detect:expr $(,)?) => {
        $crate::discovery!(detect: $detect, describe: |_| Ok(Default::default()));
    };
    (describe: $describe:expr $(,)?) => {
        $crate::discovery!(detect: |_, _| Ok($crate::discovery::Verdict::Pass), describe: $describe);
    };
    (detect: $detect:expr, describe: $describe:expr $(,)?) => {
        const _: () = {
            use $crate::bindings::discovery::exports::paddock::plugin::discovery as wit;

            const HOOKS: $crate::discovery::Hooks = $crate::discovery::Hooks($detect, $describe);
            // Keeps the functions in use on targets where nothing is exported.
            const _: $crate::discovery::Hooks = HOOKS;

            #[allow(dead_code)]
            struct Plugin;

            impl wit::Guest for Plugin {
                fn detect(dir: &wit::Dir, segments: Vec<String>) -> ::core::result::Result<wit::Verdict, wit::Failure> {
                    Ok((HOOKS.0)($crate::fs::Dir(dir), &segments)?)
                }

                fn describe(dir: &wit::Dir) -> ::core::result::Result<wit::Attributes, wit::Failure> {
                    Ok((HOOKS.1)($crate::fs::Dir(dir))?.labels.into_iter().map(|label| ("label".to_owned(), label)).collect())
                }
            }

            #[cfg(target_family = "wasm")]
            $crate::bindings::discovery::export_discovery!(Plugin with_types_in $crate::bindings::discovery);
        };
    };
}

#[doc(hidden)]
pub struct Hooks(
    pub fn(Dir, &[String]) -> Result<Verdict>,
    pub fn(Dir) -> Result<Details>,
);
