//! A scripted web server, for health checks to probe.

use super::free_address;
use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

/// A web server that answers each request with the next status of a script, and then the last.
pub struct Origin {
    pub address: SocketAddr,
    script: Arc<Mutex<Vec<u16>>>,
    /// The head of each request so far.
    requests: Arc<Mutex<Vec<String>>>,
    thread: Option<std::thread::JoinHandle<()>>,
}

impl Origin {
    pub fn start(script: &[u16]) -> Self {
        Self::at(free_address(), script)
    }

    pub fn at(address: impl Into<SocketAddr>, script: &[u16]) -> Self {
        let listener = TcpListener::bind(address.into()).unwrap();
        let address = listener.local_addr().unwrap();
        let script = Arc::new(Mutex::new(script.to_vec()));
        let requests = Arc::new(Mutex::new(Vec::new()));
        let thread = std::thread::spawn({
            let script = script.clone();
            let requests = requests.clone();
            move || serve(&listener, &script, &requests)
        });
        Self {
            address,
            script,
            requests,
            thread: Some(thread),
        }
    }

    /// Replaces what is left of the script.
    pub fn play(&self, script: &[u16]) {
        *self.script.lock().unwrap() = script.into();
    }

    pub fn requests(&self) -> usize {
        self.requests.lock().unwrap().len()
    }

    /// The head of the latest request.
    pub fn last_request(&self) -> String {
        self.requests.lock().unwrap().last().unwrap().clone()
    }
}

/// Returns at the first connection that finds the script empty.
fn serve(listener: &TcpListener, script: &Mutex<Vec<u16>>, requests: &Mutex<Vec<String>>) {
    for mut stream in listener.incoming().flatten() {
        let mut script = script.lock().unwrap();
        let Some(&status) = script.first() else {
            return;
        };
        if script.len() > 1 {
            script.remove(0);
        }
        let head = read_request_head(&stream);
        requests.lock().unwrap().push(head);
        let _ = write!(
            stream,
            "HTTP/1.1 {status} X\r\ncontent-length: 8\r\nconnection: close\r\n\r\nall well"
        );
    }
}

fn read_request_head(stream: &TcpStream) -> String {
    let lines = BufReader::new(stream).lines().map_while(Result::ok);
    let head = lines.take_while(|line| !line.is_empty());
    head.map(|line| line + "\n").collect()
}

impl Drop for Origin {
    fn drop(&mut self) {
        // An empty script and one more connection end the thread.
        self.play(&[]);
        drop(TcpStream::connect(self.address));
        let _ = self.thread.take().unwrap().join();
    }
}
