//! What has to be there, beside a program's own file, for it to run.

use paddock_sdk::launch::Program;

/// Below these, a directory with a `bin` holds one tool and nothing of the user's own. Elsewhere it may
/// as well be a checkout or the user's dotfiles.
const PLACES_OF_TOOLS: [&str; 4] = ["/pipx/venvs/", "/uv/tools/", "/.local/opt/", "/.local/lib/"];

/// The directory that `program` was installed to, or else its file alone.
pub(crate) fn of(program: &Program) -> &str {
    let file = program.real_path.as_str();
    // A package's dependencies lie in it or beside it, depending on who installed it.
    const PACKAGES: &str = "/node_modules";
    if let Some(start) = file.find(&format!("{PACKAGES}/")) {
        return &file[..start + PACKAGES.len()];
    }
    let directory = file
        .rsplit_once('/')
        .map_or(file, |(directory, _)| directory);
    let is_of_a_tool = |top: &&str| PLACES_OF_TOOLS.iter().any(|place| top.contains(place));
    let top = directory.strip_suffix("/bin").unwrap_or(directory);
    Some(top).filter(is_of_a_tool).unwrap_or(file)
}
