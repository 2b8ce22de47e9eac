//! For `cargo xtask bench calls`, which builds this optimised. Each contestant goes from a URL's
//! text to the repository's name, through the same parser.
//!
//! Arguments: Extism's library, and the parser as a module for it. The parser is installed in `HOME`.

mod bare;
mod extism;

use std::{env, fs, hint::black_box, time::Instant};

use anyhow::{Context, Result, ensure};
use paddock_common::{Config, Dirs};
use paddock_runtime::{Forge, Runtime};
use paddock_url::Url;

const URL: &str = "https://code.acme.example/teams/payments/projects/ledger/files/main/README.md";
const ROUNDS: usize = 31;

fn main() -> Result<()> {
    let [library, module, component] =
        [1, 2, 3].map(|index| env::args().nth(index).unwrap_or_default());
    let runtime = Runtime::new(Config::load(Dirs::from_env()?)?);
    let plugin = runtime.plugin("acme-forge")?;
    let ask = |forge: &mut Forge| {
        Ok(forge
            .parse(&[&Url::parse(URL)?])
            .remove(0)?
            .context("it passed")?
            .repo)
    };

    let extism = extism::Extism::load(&library)?;
    let module = fs::read(module)?;
    let compiled = extism.compile(&module)?;
    let mut ours = Forge::new(&runtime, plugin.clone());
    let mut bare = bare::Bare::new(&component)?;
    let mut theirs = extism.plugin(&module)?;
    let contestants: [(u32, &mut dyn FnMut() -> Result<String>); 6] = [
        (5000, &mut || ask(&mut ours)),
        (5000, &mut || bare.ask(URL)),
        (1000, &mut || theirs.ask(URL)),
        (200, &mut || ask(&mut Forge::new(&runtime, plugin.clone()))),
        (5, &mut || extism.plugin(&module)?.ask(URL)),
        (50, &mut || compiled.plugin()?.ask(URL)),
    ];
    race(contestants)
}

/// Prints each one's median seconds for a call. They take turns, so a busy machine slows all alike.
fn race<const N: usize>(
    mut contestants: [(u32, &mut dyn FnMut() -> Result<String>); N],
) -> Result<()> {
    let mut samples = [[0.0; ROUNDS]; N];
    for round in 0..ROUNDS {
        for ((calls, call), samples) in contestants.iter_mut().zip(&mut samples) {
            let start = Instant::now();
            for _ in 0..*calls {
                ensure!(black_box(call()?) == "ledger", "a wrong answer");
            }
            samples[round] = start.elapsed().as_secs_f64() / f64::from(*calls);
        }
    }
    for mut samples in samples {
        samples.sort_by(f64::total_cmp);
        println!("{}", samples[ROUNDS / 2]);
    }
    Ok(())
}
