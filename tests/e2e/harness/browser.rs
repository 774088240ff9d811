//! Headless Chromium, driven over WebDriver.

use super::{Process, curl, eventually, free_address};
use serde_json::{Value, json};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::process::Command;
use std::time::{Duration, Instant};

const CHROMIUM_FLAGS: [&str; 8] = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--window-size=1440,1400",
];

// WebDriver's codes for keys that have no character.
const CONTROL: char = '\u{e009}';
const RELEASE_MODIFIERS: char = '\u{e000}';
const ENTER: char = '\u{e007}';

/// One session of a browser that can reach only loopback.
pub struct Browser {
    session: String,
    _driver: Process,
    folder: tempfile::TempDir,
}

impl Browser {
    pub fn start() -> Self {
        Self::with("--no-proxy-server")
    }

    pub fn resolving_through(resolver: &super::Unbound) -> Self {
        Self::with(&format!(
            "--proxy-server=socks5://{}",
            super::socks::start(resolver.address)
        ))
    }

    fn with(proxy: &str) -> Self {
        let address = free_address();
        let folder = tempfile::tempdir().unwrap();
        let driver = Process::start(
            Command::new("chromedriver").arg(format!("--port={}", address.port())),
            &folder.path().join("log"),
        );
        eventually("chromedriver is ready", || {
            curl(&[&format!("http://{address}/status")]).contains("ready")
        });
        let mut flags = CHROMIUM_FLAGS.to_vec();
        flags.push(proxy);
        flags.push("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.*, EXCLUDE localhost");
        // Chromium will not start as root with its sandbox on.
        let is_root = folder.path().metadata().unwrap().uid() == 0;
        if is_root {
            flags.push("--no-sandbox");
        }
        let options =
            json!({ "args": flags, "prefs": { "download.default_directory": folder.path() } });
        let mut browser = Self {
            session: format!("http://{address}/session"),
            _driver: driver,
            folder,
        };
        let wanted = json!({
            "goog:chromeOptions": options,
            "goog:loggingPrefs": { "browser": "ALL" },
            "timeouts": { "implicit": 15_000 },
        });
        let session = browser.post("", json!({ "capabilities": { "alwaysMatch": wanted } }));
        browser.session += &format!("/{}", session["sessionId"].as_str().unwrap());
        browser
    }

    /// Sends a WebDriver command that must succeed, and returns its value.
    #[track_caller]
    pub fn post(&self, path: &str, body: Value) -> Value {
        let reply = curl(&[
            "--max-time",
            "90",
            "--data-binary",
            &body.to_string(),
            &format!("{}{path}", self.session),
        ]);
        let value = serde_json::from_str::<Value>(&reply).unwrap()["value"].take();
        assert!(
            value.get("error").is_none(),
            "{path} {body}: {}",
            value["message"]
        );
        value
    }

    /// Loads the page anew, even if only the part after `#` differs.
    pub fn open(&self, url: &str) {
        self.post("/url", json!({ "url": "about:blank" }));
        self.post("/url", json!({ "url": url }));
    }

    pub fn script(&self, script: &str) -> Value {
        self.post("/execute/sync", json!({ "script": script, "args": [] }))
    }

    /// By CSS selector, or by XPath if it starts with a slash. It waits for the element.
    #[track_caller]
    pub fn element(&self, selector: &str) -> Value {
        let strategy = if selector.starts_with('/') {
            "xpath"
        } else {
            "css selector"
        };
        self.post("/element", json!({ "using": strategy, "value": selector }))
    }

    #[track_caller]
    fn act(&self, selector: &str, action: &str, body: Value) {
        let element = self.element(selector);
        // The element is an object whose only value is its id.
        let id = element.as_object().unwrap().values().next().unwrap();
        let id = id.as_str().unwrap();
        self.post(&format!("/element/{id}/{action}"), body);
    }

    #[track_caller]
    pub fn click(&self, selector: &str) {
        self.act(selector, "click", json!({}));
    }

    /// Clicks the visible button whose text starts with this.
    #[track_caller]
    pub fn press(&self, button: &str) {
        self.click(&format!("//*[self::button or self::summary][starts-with(normalize-space(), '{button}') and not(ancestor::*[@hidden])]"));
    }

    #[track_caller]
    pub fn keys(&self, selector: &str, text: &str) {
        self.act(selector, "value", json!({ "text": text }));
    }

    /// Replaces the text of the field with that label, and presses Enter.
    #[track_caller]
    pub fn fill(&self, label: &str, text: &str) {
        self.keys(
            &format!("input[aria-label='{label}']"),
            &format!("{CONTROL}a{RELEASE_MODIFIERS}{text}{ENTER}"),
        );
    }

    #[track_caller]
    pub fn choose(&self, label: &str, option: &str) {
        self.click(&format!(
            "//select[@aria-label='{label}' and not(ancestor::*[@hidden])]/option[starts-with(., '{option}')]"
        ));
    }

    /// The text of every match, joined by spaces.
    pub fn text(&self, selector: &str) -> String {
        let script = format!(
            "return [...document.querySelectorAll({})].map(e => e.textContent).join(' ')",
            json!(selector)
        );
        self.script(&script).as_str().unwrap().into()
    }

    /// Waits until the matches of `selector` contain `text`.
    #[track_caller]
    pub fn shows(&self, selector: &str, text: &str) {
        let deadline = Instant::now() + Duration::from_secs(30);
        while !self.text(selector).contains(text) {
            assert!(
                Instant::now() < deadline,
                "{selector} shows {:?}, not {text:?}",
                self.text(selector)
            );
        }
    }

    /// In the folder that downloads go to.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    #[track_caller]
    pub fn assert_no_console_error(&self) {
        let log = self.post("/se/log", json!({ "type": "browser" }));
        assert!(
            !log.as_array()
                .unwrap()
                .iter()
                .any(|entry| entry["level"] == "SEVERE"),
            "{log}"
        );
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!(
                "{}",
                curl(&[
                    "--data-binary",
                    r#"{"type":"browser"}"#,
                    &format!("{}/se/log", self.session)
                ])
            );
        }
        curl(&["-X", "DELETE", &self.session]);
    }
}
