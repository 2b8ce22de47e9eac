//! What a tenant is told of an error.

use paddock_common::{Error, Reason};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Failure {
    /// A stable code.
    reason: String,
    /// The cause and the way out, for a person.
    pub(crate) message: String,
}

/// The details of the server's own troubles are for its operator.
pub(crate) fn for_tenants(error: &Error) -> Failure {
    let is_the_servers =
        [Reason::ISOLATION_FAILED, Reason::STORAGE_UNAVAILABLE].contains(error.reason());
    if is_the_servers || *error.reason() == Reason::IO_FAILED {
        log::warn!("{error}");
    }
    let message = if is_the_servers {
        "the server cannot do this now; its log says why"
    } else {
        error.message()
    };
    Failure {
        reason: error.reason().to_string(),
        message: message.to_owned(),
    }
}
