//! A forge plugin that misbehaves on request: `https://HOST/BEHAVIOUR/AMOUNT`.

use std::{hint::black_box, time::Duration};

use paddock_sdk::{
    Failure, Level, Result,
    forge::{Location, Url},
};
use wasip2::sockets::{
    network::IpAddressFamily::Ipv4, tcp_create_socket::create_tcp_socket,
    udp_create_socket::create_udp_socket,
};

paddock_sdk::forge!(parse);

fn parse(url: &Url) -> Result<Option<Location>> {
    let amount: usize = url
        .segments
        .get(1)
        .and_then(|amount| amount.parse().ok())
        .unwrap_or(0);
    match url.segments.first().map_or("", String::as_str) {
        "pass" => return Ok(None),
        "echo" => return Err(Failure::new("echo", format!("{url:?}"))),
        "fail" => return Err(Failure::new("Not A Code", "\x1b[2J\nerror: forged \u{9b}")),
        "answer" => return Ok(Some(dictated(&url.segments[1]))),
        "probe" => return Err(Failure::new("probe", probe())),
        "loop" => loop {
            black_box(());
        },
        "sleep" => std::thread::sleep(Duration::from_millis(amount as u64)),
        "memory" => drop(black_box(Vec::<u8>::with_capacity(amount << 20))),
        "stack" => _ = recurse(black_box(0)),
        "result" => {
            return Ok(Some(Location::new(
                &url.host,
                ["a"],
                &"b".repeat(amount << 20),
            )));
        }
        "print" => (0..amount).for_each(|_| println!("{}", "x".repeat(1023))),
        "log" => (0..amount).for_each(|_| paddock_sdk::log(Level::Warn, &"\x1b".repeat(1000))),
        "panic" => panic!("the guest gave up"),
        "exit" => std::process::exit(0),
        _ => {}
    }
    Ok(Some(Location::new(&url.host, ["unruly"], "fine")))
}

/// The answer that the test spelt out: `[server, [namespace…], repo, https, ssh]`.
fn dictated(json: &str) -> Location {
    let mut location = Location::new("", [""; 0], "");
    (
        location.server,
        location.namespace,
        location.repo,
        location.https_url,
        location.ssh_url,
    ) = serde_json::from_str(json).unwrap();
    location
}

/// What the guest can see of the machine.
fn probe() -> String {
    format!(
        "variables={} arguments={} input={:?} files={} network={}",
        std::env::vars_os().count(),
        std::env::args_os().count(),
        std::io::read_to_string(std::io::stdin()).unwrap_or_default(),
        ["/", "."]
            .iter()
            .any(|path| std::fs::read_dir(path).is_ok()),
        create_tcp_socket(Ipv4).is_ok() || create_udp_socket(Ipv4).is_ok(),
    )
}

fn recurse(depth: u64) -> u64 {
    // Through a pointer, so that the optimiser cannot make a loop of it.
    static NEXT: std::sync::OnceLock<fn(u64) -> u64> = std::sync::OnceLock::new();
    NEXT.get_or_init(|| black_box(recurse))(depth + 1) ^ depth
}
