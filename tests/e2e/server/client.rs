//! A client that holds every answer to the server's own OpenAPI document.

use std::{
    fmt,
    io::{self, Write},
    net::TcpStream,
    ops::Deref,
    sync::Arc,
    time::Duration,
};

use serde_json::{Value, json};
use tungstenite::WebSocket;
use ureq::{Agent, http::Request};

use super::harness::ADMIN;

#[derive(Clone)]
pub(super) struct Client {
    pub(super) address: String,
    pub(super) document: Arc<Value>,
    token: Option<String>,
    repo_url: String,
    agent: Agent,
}

#[derive(Debug)]
pub(super) struct Answer {
    pub(super) status: u16,
    pub(super) text: String,
    pub(super) bytes: Bytes,
}

/// A body as it came. The text stands for it in a failed assertion.
pub(super) struct Bytes(pub(super) Vec<u8>);

impl fmt::Debug for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} bytes", self.0.len())
    }
}

/// A workspace that has logged in.
#[derive(Clone)]
pub(super) struct Tenant {
    pub(super) client: Client,
    pub(super) id: String,
    pub(super) login: Value,
    pub(super) token: String,
}

impl Client {
    pub(super) fn new(address: &str, repo_url: String) -> Self {
        let config = Agent::config_builder()
            .http_status_as_error(false)
            .proxy(None)
            .max_idle_connections(0);
        let agent: Agent = config
            .timeout_global(Some(Duration::from_secs(120)))
            .build()
            .into();
        let document = agent
            .get(format!("http://{address}/openapi.json"))
            .call()
            .unwrap()
            .into_body()
            .read_to_vec()
            .unwrap();
        Self {
            address: address.to_owned(),
            document: Arc::new(serde_json::from_slice(&document).unwrap()),
            token: None,
            repo_url,
            agent,
        }
    }

    pub(super) fn with_token(&self, token: &str) -> Self {
        Self {
            token: Some(token.to_owned()),
            ..self.clone()
        }
    }

    /// Fails if the server has gone.
    #[track_caller]
    pub(super) fn try_send(
        &self,
        method: &str,
        path: &str,
        body: &[u8],
    ) -> Result<Answer, ureq::Error> {
        let mut request = Request::builder()
            .method(method)
            .uri(format!("http://{}{path}", self.address));
        if let Some(token) = &self.token {
            request = request.header("Authorization", format!("Bearer {token}"));
        }
        let response = self.agent.run(request.body(body).unwrap())?;
        let status = response.status().as_u16();
        let bytes = response
            .into_body()
            .with_config()
            .limit(1 << 28)
            .read_to_vec()?;
        let answer = Answer {
            status,
            text: String::from_utf8_lossy(&bytes).into_owned(),
            bytes: Bytes(bytes),
        };
        // Only a proxy says that its server has gone.
        if status == 502 {
            return Err(ureq::Error::StatusCode(status));
        }
        self.check(method, path, body, &answer);
        Ok(answer)
    }

    #[track_caller]
    pub(super) fn send(&self, method: &str, path: &str, body: impl ToString) -> Answer {
        self.try_send(method, path, body.to_string().as_bytes())
            .unwrap()
    }

    #[track_caller]
    pub(super) fn get(&self, path: &str) -> Answer {
        self.send("GET", path, "")
    }

    #[track_caller]
    pub(super) fn post(&self, path: &str, body: Value) -> Answer {
        self.send("POST", path, body)
    }

    #[track_caller]
    pub(super) fn delete(&self, path: &str) -> Answer {
        self.send("DELETE", path, "")
    }

    /// The whole answer to a request with these `headers`, each of which ends its line.
    pub(super) fn raw(&self, line: &str, headers: &str) -> String {
        let mut stream = TcpStream::connect(&self.address).unwrap();
        write!(stream, "{line} HTTP/1.0\r\n{headers}\r\n").unwrap();
        io::read_to_string(stream).unwrap()
    }

    /// A new workspace, with both providers.
    #[track_caller]
    pub(super) fn tenant(&self) -> Tenant {
        let provider =
            |key| json!({ "enabled": true, "auth": { "type": "api_key", "value": key } });
        let providers = json!({ "providers": { "codex": provider("codex-key"), "claude": provider("claude-key") } });
        self.log_in(
            self.with_token(ADMIN)
                .post("/api/workspaces", providers)
                .ok(),
        )
    }

    #[track_caller]
    pub(super) fn log_in(&self, login: Value) -> Tenant {
        let token = self
            .post("/api/workspaces/login", login.clone())
            .field("workspaceToken");
        Tenant {
            client: self.with_token(&token),
            id: login["workspaceId"].as_str().unwrap().to_owned(),
            login,
            token,
        }
    }

    /// Each operation's method and path template.
    pub(super) fn operations(&self) -> Vec<(String, &str)> {
        let paths = self.document["paths"].as_object().unwrap();
        paths
            .iter()
            .flat_map(|(path, methods)| {
                methods
                    .as_object()
                    .unwrap()
                    .keys()
                    .map(|method| (method.to_uppercase(), &**path))
            })
            .collect()
    }

    #[track_caller]
    fn check(&self, method: &str, path: &str, body: &[u8], answer: &Answer) {
        let parts: Vec<&str> = path.split('?').next().unwrap().split('/').collect();
        let fits = |template: &str| {
            template.split('/').count() == parts.len()
                && template
                    .split('/')
                    .zip(&parts)
                    .all(|(wanted, part)| wanted == *part || wanted.starts_with('{'))
        };
        let known = self
            .operations()
            .into_iter()
            .find(|(known, template)| known == method && fits(template));
        let operation = known.map_or(&Value::Null, |(_, template)| {
            &self.document["paths"][template][method.to_lowercase()]
        });
        let conform = |described: &Value, text: &[u8]| {
            if let Some(schema) = described.pointer("/content/application~1json/schema") {
                let text = paddock_common::text::decode(text).unwrap();
                let value = serde_json::from_str(&text)
                    .unwrap_or_else(|_| panic!("{method} {path}: {answer:?}"));
                jsonschema::validate(schema, &value)
                    .unwrap_or_else(|error| panic!("{method} {path}: {error}"));
            }
        };
        if answer.status >= 400 {
            return conform(
                &self.document["components"]["responses"]["Failure"],
                answer.text.as_bytes(),
            );
        }
        let described = &operation["responses"][answer.status.to_string()];
        assert!(
            described.is_object(),
            "the document lacks {method} {path}: {answer:?}"
        );
        conform(described, answer.text.as_bytes());
        conform(&operation["requestBody"], body);
    }
}

impl Answer {
    #[track_caller]
    pub(super) fn ok(&self) -> Value {
        assert!(self.status < 300, "{self:?}");
        serde_json::from_str(&self.text).unwrap_or_default()
    }

    #[track_caller]
    pub(super) fn field(&self, name: &str) -> String {
        self.ok()[name]
            .as_str()
            .unwrap_or_else(|| panic!("{self:?}"))
            .to_owned()
    }

    #[track_caller]
    pub(super) fn items(&self) -> Vec<Value> {
        self.ok()["items"].as_array().unwrap().clone()
    }

    /// The message.
    #[track_caller]
    pub(super) fn fails(&self, status: u16, reason: &str) -> String {
        let error = serde_json::from_str::<Value>(&self.text).unwrap_or_default()["error"].take();
        assert_eq!(
            (self.status, error["reason"].as_str()),
            (status, Some(reason)),
            "{self:?}"
        );
        error["message"].as_str().unwrap().to_owned()
    }
}

impl Tenant {
    /// The same tenant, at another server.
    pub(super) fn at(&self, server: &Client) -> Self {
        Self {
            client: server.with_token(&self.token),
            ..self.clone()
        }
    }

    pub(super) fn new_session(&self) -> Value {
        json!({ "repoUrl": self.client.repo_url })
    }

    /// A new session's URL path.
    #[track_caller]
    pub(super) fn session(&self) -> String {
        format!(
            "/api/sessions/{}",
            self.post("/api/sessions", self.new_session())
                .field("sessionId")
        )
    }

    /// A new worktree's URL path.
    #[track_caller]
    pub(super) fn worktree(&self, session: &str) -> String {
        format!(
            "{session}/worktrees/{}",
            self.post(&format!("{session}/worktrees"), json!({}))
                .field("worktreeId")
        )
    }

    #[track_caller]
    pub(super) fn tool(&self, worktree: &str, name: &str, arguments: Value) -> Answer {
        self.post(&format!("{worktree}/tools/{name}"), arguments)
    }

    /// Starts `script`, and does not wait.
    #[track_caller]
    pub(super) fn start(&self, worktree: &str, script: &str) -> Answer {
        self.post(
            &format!("{worktree}/commands"),
            json!({ "command": ["sh", "-c", script] }),
        )
    }

    /// The exit code and the output of `script`.
    #[track_caller]
    pub(super) fn sh(&self, worktree: &str, script: &str) -> (i64, String) {
        let action = self
            .post(
                &format!("{worktree}/commands"),
                json!({ "command": ["sh", "-c", script], "wait": true }),
            )
            .ok();
        let logs = self.get(&format!("{worktree}/logs")).items();
        let own = logs
            .iter()
            .filter(|log| log["actionId"] == action["actionId"]);
        (
            action["exitCode"].as_i64().unwrap_or(-1),
            own.map(|log| log["text"].as_str().unwrap()).collect(),
        )
    }

    pub(super) fn socket(&self, query: &str) -> Socket {
        let stream = TcpStream::connect(&self.address).unwrap();
        stream
            .set_read_timeout(Some(Duration::from_secs(120)))
            .unwrap();
        Socket(
            tungstenite::client(
                format!("ws://{}/ws?token={}{query}", self.address, self.token),
                stream,
            )
            .unwrap()
            .0,
        )
    }
}

impl Deref for Tenant {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

/// Its events, until the server closes it.
pub(super) struct Socket(WebSocket<TcpStream>);

impl Socket {
    pub(super) fn send(&mut self, message: impl ToString) {
        self.0.send(message.to_string().into()).unwrap();
    }
}

impl Iterator for Socket {
    type Item = Value;

    fn next(&mut self) -> Option<Value> {
        match self.0.read().unwrap() {
            tungstenite::Message::Close(_) => None,
            message => Some(serde_json::from_str(message.to_text().unwrap()).unwrap()),
        }
    }
}

/// The id at the end of a URL path.
pub(super) fn id_in(path: &str) -> &str {
    path.rsplit('/').next().unwrap()
}
