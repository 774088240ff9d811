//! Headless Chromium, driven over WebDriver.

use super::{Process, curl, eventually, free_address};
use serde_json::{Value, json};
use std::path::PathBuf;
use std::process::Command;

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
        let (address, folder) = (free_address(), tempfile::tempdir().unwrap());
        let driver = Process::start(
            Command::new("chromedriver").arg(format!("--port={}", address.port())),
            &folder.path().join("log"),
        );
        eventually("chromedriver is ready", || {
            curl(&[&format!("http://{address}/status")]).contains("ready")
        });
        let mut flags: Vec<&str> =
            "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking \
            --disable-component-update --disable-sync --window-size=1440,1400"
                .split(' ')
                .collect();
        flags.push(proxy);
        flags.push("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.*, EXCLUDE localhost");
        // Chromium will not start as root with its sandbox on.
        flags.extend(
            (std::os::unix::fs::MetadataExt::uid(&folder.path().metadata().unwrap()) == 0)
                .then_some("--no-sandbox"),
        );
        let options =
            json!({ "args": flags, "prefs": { "download.default_directory": folder.path() } });
        let mut browser = Self {
            session: format!("http://{address}/session"),
            _driver: driver,
            folder,
        };
        let wanted = json!({ "goog:chromeOptions": options, "goog:loggingPrefs": { "browser": "ALL" }, "timeouts": { "implicit": 15_000 } });
        let session = browser.post("", json!({ "capabilities": { "alwaysMatch": wanted } }));
        browser.session += &format!("/{}", session["sessionId"].as_str().unwrap());
        browser
    }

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
        ["about:blank", url]
            .iter()
            .for_each(|url| drop(self.post("/url", json!({ "url": url }))));
    }

    pub fn script(&self, script: &str) -> Value {
        self.post("/execute/sync", json!({ "script": script, "args": [] }))
    }

    /// By CSS selector, or by XPath if it starts with a slash. It waits for the element.
    #[track_caller]
    pub fn element(&self, selector: &str) -> Value {
        self.post(
            "/element",
            json!({ "using": if selector.starts_with('/') { "xpath" } else { "css selector" }, "value": selector }),
        )
    }

    #[track_caller]
    fn act(&self, selector: &str, action: &str, body: Value) {
        let element = self.element(selector);
        self.post(
            &format!(
                "/element/{}/{action}",
                element
                    .as_object()
                    .unwrap()
                    .values()
                    .next()
                    .unwrap()
                    .as_str()
                    .unwrap()
            ),
            body,
        );
    }

    #[track_caller]
    pub fn click(&self, selector: &str) {
        self.act(selector, "click", json!({}));
    }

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
            &format!("\u{e009}a\u{e000}{text}\u{e007}"),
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

    #[track_caller]
    pub fn shows(&self, selector: &str, text: &str) {
        let deadline = std::time::Instant::now() + std::time::Duration::from_secs(30);
        while !self.text(selector).contains(text) {
            assert!(
                std::time::Instant::now() < deadline,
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
