//! Cost plugins as the catalog stores them: code by its hash, and each service's use of it.

use crate::policy::Service;
use alloc::sync::Arc;
use core::fmt;

/// The first half of the SHA-256 of a plugin's file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct PluginHash(pub [u8; 16]);

impl fmt::Display for PluginHash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for byte in self.0 {
            write!(f, "{byte:02x}")?;
        }
        Ok(())
    }
}

/// A cost function, as WebAssembly.
#[derive(Clone, Debug, PartialEq)]
pub struct Plugin {
    /// The hash of `code`.
    pub hash: PluginHash,
    /// The file that the customer uploaded.
    pub code: Arc<[u8]>,
}

impl Plugin {
    /// Hashes a plugin's file.
    pub fn new(code: Arc<[u8]>) -> Self {
        Self {
            hash: PluginHash(crate::update::short_hash(&code)),
            code,
        }
    }
}

/// A service's use of a plugin. The account holds the code, once for all of its services.
#[derive(Clone, Debug, PartialEq)]
pub struct PluginUse {
    /// Which of the account's plugins the service uses.
    pub hash: PluginHash,
    /// The service as it was at the upload. A node that starts while the plugin fails on the
    /// present one gets its last good costs from this.
    pub tried_on: Arc<Service>,
}
