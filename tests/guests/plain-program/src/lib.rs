//! A program that knows nothing of Paddock, and uses files through `std::fs`, and so through wasi-libc.

#[cfg(not(target_env = "p1"))]
mod fetch;

use std::{env, fs, hint::black_box, io, process};

/// Where the program starts. It is no `main`, since Debian's wasi-libc has no start-up code for a component.
#[allow(unsafe_code, reason = "nothing else has this name")]
#[cfg_attr(target_family = "wasm", unsafe(export_name = "_start"))]
pub extern "C" fn start() {
    let args: Vec<String> = env::args().skip(1).collect();
    let args: Vec<&str> = args.iter().map(String::as_str).collect();
    if let Err(error) = run(&args) {
        eprintln!("{error}");
        process::exit(1);
    }
}

fn run(args: &[&str]) -> io::Result<()> {
    match *args {
        ["read", ref paths @ ..] => {
            for path in paths {
                println!("{}", fs::read_to_string(path)?.trim_end());
            }
        }
        ["write", path, text] => fs::write(path, text)?,
        ["allocate", mebibytes] => drop(black_box(vec![1_u8; number(mebibytes) << 20])),
        ["churn", directories, files] => churn(number(directories), number(files))?,
        #[cfg(not(target_env = "p1"))]
        ["fetch", host, path] => println!("{}", fetch::get(host, path)?),
        _ => return Err(io::Error::other("no such command")),
    }
    Ok(())
}

fn number(text: &str) -> usize {
    text.parse().unwrap()
}

/// Makes, lists, reads and deletes small files.
fn churn(directories: usize, files: usize) -> io::Result<()> {
    let directories: Vec<_> = (0..directories).map(|index| format!("d{index}")).collect();
    for directory in &directories {
        fs::create_dir(directory)?;
        for index in 0..files {
            fs::write(format!("{directory}/file-{index}.txt"), [b'x'; 100])?;
        }
    }
    let mut paths = Vec::new();
    for directory in &directories {
        for entry in fs::read_dir(directory)? {
            paths.push(entry?.path());
        }
    }
    let mut bytes = 0;
    for path in &paths {
        bytes += fs::read(path)?.len();
    }
    paths.iter().try_for_each(fs::remove_file)?;
    directories.iter().try_for_each(fs::remove_dir)?;
    println!("{} files, {bytes} bytes", paths.len());
    Ok(())
}
