//! A program that knows nothing of Paddock, and uses files through `std::fs`, and so through wasi-libc.

mod fetch;

use std::{env, fs, hint::black_box, io, process};

/// Where the program starts. The linker makes a command of a library that exports this.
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
        ["list", path] => {
            for entry in fs::read_dir(path)? {
                println!("{}", entry?.file_name().display());
            }
        }
        ["fetch", host, path] => println!("{}", fetch::get(host, path)?),
        _ => return Err(io::Error::other("no such command")),
    }
    Ok(())
}

fn number(text: &str) -> usize {
    text.parse().unwrap()
}
