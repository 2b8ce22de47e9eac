use serde::{Deserialize, Serialize};

/// What a confined process can reach.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Network {
    /// Nothing but a loopback of its own.
    #[default]
    None,
    /// The same, on which its starter is to serve a [`Proxy`](crate::Proxy).
    Proxied,
    /// This machine's whole network, with its loopback services.
    Shared,
}

impl Network {
    /// For a flag or a setting that says yes or no to the whole network.
    pub fn shared_if(is_granted: bool) -> Self {
        if is_granted { Self::Shared } else { Self::None }
    }
}
