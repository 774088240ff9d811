use super::free_address;
use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

/// A web server that answers each request with the next status of a script, and then the last.
pub struct Origin {
    pub address: SocketAddr,
    script: Arc<Mutex<Vec<u16>>>,
    requests: Arc<AtomicUsize>,
    thread: Option<std::thread::JoinHandle<()>>,
}

impl Origin {
    pub fn start(script: &[u16]) -> Self {
        let listener = TcpListener::bind(free_address()).unwrap();
        let (address, script, requests) = (
            listener.local_addr().unwrap(),
            Arc::new(Mutex::new(script.to_vec())),
            Arc::default(),
        );
        let (steps, count): (_, Arc<AtomicUsize>) = (script.clone(), Arc::clone(&requests));
        let thread = std::thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let mut steps = steps.lock().unwrap();
                let Some(&status) = steps.first() else { return };
                if steps.len() > 1 {
                    steps.remove(0);
                }
                BufReader::new(&stream)
                    .lines()
                    .map_while(Result::ok)
                    .find(String::is_empty);
                count.fetch_add(1, Ordering::SeqCst);
                let _ = write!(
                    stream,
                    "HTTP/1.1 {status} X\r\ncontent-length: 8\r\nconnection: close\r\n\r\nall well"
                );
            }
        });
        Self {
            address,
            script,
            requests,
            thread: Some(thread),
        }
    }

    pub fn play(&self, script: &[u16]) {
        *self.script.lock().unwrap() = script.into();
    }

    pub fn requests(&self) -> usize {
        self.requests.load(Ordering::SeqCst)
    }
}

impl Drop for Origin {
    fn drop(&mut self) {
        self.play(&[]);
        drop(TcpStream::connect(self.address));
        let _ = self.thread.take().unwrap().join();
    }
}
