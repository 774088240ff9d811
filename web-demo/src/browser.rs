//! Wraps what the browser offers: the page's address, files, requests and timers.

use leptos::prelude::{document, on_cleanup, set_interval_with_handle, window};
use std::time::Duration;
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

/// Moves the keyboard's focus to the element with this id, if there is one.
pub fn focus(id: &str) {
    let element = document().get_element_by_id(id);
    if let Some(element) = element.and_then(|any| any.dyn_into::<web_sys::HtmlElement>().ok()) {
        let _ = element.focus();
    }
}

/// Puts a fragment in the address bar and on the clipboard, and returns the whole link.
pub fn share(fragment: &str) -> String {
    if let Ok(history) = window().history() {
        // If the browser refuses, the address stays as it is.
        let _ = history.replace_state_with_url(&JsValue::NULL, "", Some(&format!("#{fragment}")));
    }
    let link = window().location().href().unwrap_or_default();
    // Browsers offer the clipboard only to secure pages, and may refuse even then.
    if window().is_secure_context() {
        let copied = JsFuture::from(window().navigator().clipboard().write_text(&link));
        leptos::task::spawn_local(async {
            let _ = copied.await;
        });
    }
    link
}

/// Offers text to the user as a file.
pub fn download(name: &str, text: &str) -> Result<(), JsValue> {
    let blob = web_sys::Blob::new_with_str_sequence(&Array::of1(&text.into()))?;
    let url = web_sys::Url::create_object_url_with_blob(&blob)?;
    let anchor: web_sys::HtmlAnchorElement = document().create_element("a")?.unchecked_into();
    anchor.set_href(&url);
    anchor.set_download(name);
    anchor.click();
    web_sys::Url::revoke_object_url(&url)
}

/// The bytes of a file that the user chose.
pub async fn read_file(file: &web_sys::File) -> Option<Vec<u8>> {
    let buffer = JsFuture::from(file.array_buffer()).await.ok()?;
    Some(Uint8Array::new(&buffer).to_vec())
}

/// The body at a URL, or `None` after an error or a timeout.
pub async fn fetch_text(url: &str, timeout_ms: u32) -> Option<String> {
    let options = web_sys::RequestInit::new();
    options.set_signal(Some(&web_sys::AbortSignal::timeout_with_u32(timeout_ms)));
    let request = window().fetch_with_str_and_init(url, &options);
    let response: web_sys::Response = JsFuture::from(request).await.ok()?.unchecked_into();
    if !response.ok() {
        return None;
    }
    let body = JsFuture::from(response.text().ok()?).await.ok()?;
    body.as_string()
}

/// Calls `action` once each interval, for as long as the calling component is on the page.
pub fn repeat(interval: Duration, action: impl Fn() + 'static) {
    if let Ok(timer) = set_interval_with_handle(action, interval) {
        on_cleanup(move || timer.clear());
    }
}
