//! What a service's rules hold of the schedulers and adaptive TTLs in [`crate::sharing`].

use crate::sharing::{Schedule, Ttls};

/// How the answers of one pool take hidden load into account.
#[derive(Clone, Debug, Default)]
pub(super) enum Sharing {
    /// Prices choose the replica, and the TTL is constant.
    #[default]
    None,
    /// Prices choose the replica, and the TTL is adaptive.
    Ttls(Ttls),
    /// A scheduler chooses both.
    Schedule(Schedule),
}
