//! The page's address, files and requests.

use leptos::prelude::{document, window};
use wasm_bindgen::{JsCast, JsValue};
use wasm_bindgen_futures::JsFuture;
use web_sys::js_sys::{Array, Uint8Array};

/// The value of `key=value` after the `#` of the page's address; empty for a bare `key`.
pub fn link_value(key: &str) -> Option<String> {
    let hash = window().location().hash().ok()?;
    let mut pairs = hash
        .trim_start_matches('#')
        .split('&')
        .map(|part| part.split_once('=').unwrap_or((part, "")));
    pairs
        .find(|(name, _)| *name == key)
        .map(|(_, value)| value.into())
}

/// Puts a fragment in the address bar and on the clipboard, and returns the whole link.
pub fn share(fragment: &str) -> String {
    let _ = window().history().and_then(|history| {
        history.replace_state_with_url(&JsValue::NULL, "", Some(&format!("#{fragment}")))
    });
    let link = window().location().href().unwrap_or_default();
    // Browsers offer the clipboard only to secure pages, and may refuse even then.
    if window().is_secure_context() {
        let copied = JsFuture::from(window().navigator().clipboard().write_text(&link));
        leptos::task::spawn_local(async { drop(copied.await) });
    }
    link
}

pub fn download(name: &str, text: &str) -> Result<(), JsValue> {
    let url = web_sys::Url::create_object_url_with_blob(&web_sys::Blob::new_with_str_sequence(
        &Array::of1(&text.into()),
    )?)?;
    let anchor: web_sys::HtmlAnchorElement = document().create_element("a")?.unchecked_into();
    anchor.set_href(&url);
    anchor.set_download(name);
    anchor.click();
    web_sys::Url::revoke_object_url(&url)
}

pub async fn read_file(file: &web_sys::File) -> Option<Vec<u8>> {
    JsFuture::from(file.array_buffer())
        .await
        .ok()
        .map(|buffer| Uint8Array::new(&buffer).to_vec())
}

pub async fn fetch_text(url: &str, patience_ms: u32) -> Option<String> {
    let options = web_sys::RequestInit::new();
    options.set_signal(Some(&web_sys::AbortSignal::timeout_with_u32(patience_ms)));
    let response: web_sys::Response =
        JsFuture::from(window().fetch_with_str_and_init(url, &options))
            .await
            .ok()?
            .unchecked_into();
    JsFuture::from(response.text().ok().filter(|_| response.ok())?)
        .await
        .ok()?
        .as_string()
}
