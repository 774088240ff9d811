//! What a service's rules hold of the schedulers and adaptive TTLs in [`crate::sharing`].

use crate::sharing::{Schedule, Ttls};

#[derive(Clone, Debug, Default)]
pub(super) enum Sharing {
    #[default]
    None,
    Ttls(Ttls),
    Schedule(Schedule),
}
