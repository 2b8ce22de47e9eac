use std::{
    env,
    ffi::OsStr,
    io,
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
    process::Stdio,
};

use paddock_common::{Reason, Result, programs};
use paddock_repos::LinkRequest;

use crate::output::{Outcome, Output};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A file or a directory, with lines if you like [default: the checkout around the current directory]
    #[arg(value_name = "PATH[:LINE[-END]]")]
    place: Option<PathBuf>,
    /// Name the commit instead of the branch, so that the link stays right
    #[arg(long)]
    permalink: bool,
    /// The remote whose forge to link to [default: the one that the branch follows, then origin]
    #[arg(long, value_name = "NAME")]
    remote: Option<String>,
    /// Also open the page, with $BROWSER or xdg-open
    #[arg(long)]
    open: bool,
}

impl Args {
    pub(crate) fn run(self, out: &mut Output) -> Outcome {
        let mut request = LinkRequest::default();
        request.whole_checkout = self.place.is_none();
        request.permalink = self.permalink;
        request.remote = self.remote;
        set_place(
            &mut request,
            self.place.as_deref().unwrap_or(Path::new(".")),
        )?;

        let link = super::agents()?.link_to(&request)?;
        out.result(&link, &link.url)?;
        if self.open {
            out.flush()?;
            open_in_browser(&link.url)?;
        }
        Ok(())
    }
}

/// Takes the lines off the end of `place`, unless a file has that very name. A column after the line,
/// as compilers print it, is dropped.
fn set_place(request: &mut LinkRequest, place: &Path) -> Result<()> {
    request.path = place.to_owned();
    if place.symlink_metadata().is_ok() {
        return Ok(());
    }
    let bytes = place.as_os_str().as_bytes();
    let bytes = bytes.strip_suffix(b":").unwrap_or(bytes);
    let Some((mut path, mut lines)) = split_numbers(bytes) else {
        return Ok(());
    };
    if let Some(earlier) = split_numbers(path).filter(|_| !as_path(path).exists()) {
        (path, lines) = earlier;
    }
    let line = |text: &str| match text.parse() {
        Ok(line @ 1..) => Ok(line),
        _ => Err(Reason::USAGE.error(format!(
            "expected LINE or LINE-END, counted from 1, and not {lines}"
        ))),
    };
    let (first, last) = lines.split_once('-').unwrap_or((lines, lines));
    request.path = as_path(path).to_owned();
    request.line = Some(line(first)?);
    request.end_line = Some(line(last)?);
    Ok(())
}

/// What comes before the last colon, and the digits and dashes after it.
fn split_numbers(text: &[u8]) -> Option<(&[u8], &str)> {
    let colon = text.iter().rposition(|&byte| byte == b':')?;
    let numbers = str::from_utf8(&text[colon + 1..]).ok()?;
    let is_numeric = numbers.chars().all(|c| c.is_ascii_digit() || c == '-');
    is_numeric.then_some((&text[..colon], numbers))
}

fn as_path(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

/// `$BROWSER` is a list of commands with colons between them, of which the first is used. A `%s` in it
/// stands for the address. No shell reads any of it.
fn open_in_browser(url: &str) -> Result<()> {
    let setting = env::var("BROWSER").unwrap_or_default();
    let first = setting.split(':').next().unwrap_or_default();
    let mut words: Vec<&str> = if Path::new(first).is_file() {
        vec![first]
    } else {
        first.split_whitespace().collect()
    };
    if words.is_empty() {
        words.push("xdg-open");
    }
    if !first.contains("%s") {
        words.push("%s");
    }
    let program = words[0];
    let mut command = if Path::new(program).is_absolute() {
        programs::command_at(program)
    } else {
        programs::command(program)
    };
    command.args(words[1..].iter().map(|word| word.replace("%s", url)));
    let failure = match command.stdout(Stdio::from(io::stderr())).status() {
        Ok(status) if status.success() => return Ok(()),
        Ok(status) => status.to_string(),
        Err(error) => error.kind().to_string(),
    };
    Err(Reason::IO_FAILED.error(format!(
        "cannot open the page with {program} ({failure}); set BROWSER to your browser's command"
    )))
}
