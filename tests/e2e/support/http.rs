use std::{
    fs,
    io::{BufRead, BufReader, Write},
    net::TcpListener,
    path::PathBuf,
    sync::{Arc, Mutex},
    thread,
};

/// Serves a directory on loopback, which is all that git's "dumb" HTTP protocol needs.
pub(crate) struct FileServer {
    pub(crate) address: String,
    /// Every `Authorization` value that arrived.
    pub(crate) authorizations: Arc<Mutex<Vec<String>>>,
}

impl FileServer {
    /// Only a request with the `Authorization` value `required` is served.
    pub(crate) fn start(root: PathBuf, required: &'static str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let server = Self {
            address: listener.local_addr().unwrap().to_string(),
            authorizations: Arc::default(),
        };
        let seen = server.authorizations.clone();
        thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let head: Vec<_> = BufReader::new(&stream)
                    .lines()
                    .map_while(Result::ok)
                    .take_while(|line| !line.is_empty())
                    .collect();
                let Some(path) = head.first().and_then(|line| line.split([' ', '?']).nth(1)) else {
                    continue;
                };
                let authorization = head
                    .iter()
                    .find_map(|line| line.strip_prefix("Authorization: "));
                seen.lock()
                    .unwrap()
                    .extend(authorization.map(str::to_owned));
                let (status, body) = match fs::read(root.join(&path[1..])) {
                    _ if authorization != Some(required) => (
                        "401 Unauthorized\r\nWWW-Authenticate: Basic realm=\"test\"",
                        Vec::new(),
                    ),
                    Ok(body) => ("200 OK", body),
                    Err(_) => ("404 Not Found", Vec::new()),
                };
                let head = format!(
                    "HTTP/1.1 {status}\r\nContent-Length: {}\r\nConnection: close\r\n\r\n",
                    body.len()
                );
                let _ = stream.write_all(&[head.as_bytes(), &body].concat());
            }
        });
        server
    }
}
