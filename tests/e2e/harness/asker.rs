//! A DNS client that asks on behalf of any client subnet.

use hickory_proto::op::{Edns, Message, Query};
use hickory_proto::rr::rdata::opt::EdnsOption;
use hickory_proto::rr::{Name, RecordType};
use std::io::ErrorKind;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::time::Duration;

/// A query for an A record, with a client subnet.
pub fn query(name: &str, subnet: &str) -> Vec<u8> {
    let mut edns = Edns::new();
    edns.options_mut()
        .insert(EdnsOption::Subnet(subnet.parse().unwrap()));
    let mut message = Message::query();
    message.metadata.recursion_desired = true;
    message
        .add_query(Query::query(Name::from_ascii(name).unwrap(), RecordType::A))
        .set_edns(edns)
        .to_vec()
        .unwrap()
}

/// Asks one node for one service's address. It never retries, so a dropped query fails the test.
pub struct Asker {
    socket: UdpSocket,
    name: String,
}

impl Asker {
    pub fn new(node: SocketAddr, name: &str) -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.connect(node).unwrap();
        socket
            .set_read_timeout(Some(Duration::from_secs(5)))
            .unwrap();
        Self {
            socket,
            name: name.into(),
        }
    }

    /// The last byte of the address answered, which numbers the replicas from 1; 0 for no address.
    pub fn ask(&self, subnet: &str) -> u8 {
        self.ask_all(&[subnet])[0]
    }

    /// Sends all of the queries before it reads a reply.
    pub fn ask_all(&self, subnets: &[&str]) -> Vec<u8> {
        for (id, subnet) in subnets.iter().enumerate() {
            let mut message = query(&self.name, subnet);
            message[..2].copy_from_slice(&(id as u16).to_be_bytes());
            self.socket.send(&message).unwrap();
        }
        let mut replicas = vec![0; subnets.len()];
        for _ in subnets {
            let reply = self.receive();
            if let Some(IpAddr::V4(address)) = reply
                .answers
                .first()
                .and_then(|record| record.data.ip_addr())
            {
                replicas[usize::from(reply.metadata.id)] = address.octets()[3];
            }
        }
        replicas
    }

    fn receive(&self) -> Message {
        let mut buffer = [0; 512];
        loop {
            match self.socket.recv(&mut buffer) {
                Ok(length) => return Message::from_vec(&buffer[..length]).unwrap(),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => panic!("a query was dropped: {error:?}"),
            }
        }
    }

    /// The percentage of 500 answers that each of three replicas gets, rounded.
    pub fn percents(&self, subnet: &str) -> [usize; 3] {
        let answers: Vec<u8> = (0..10).flat_map(|_| self.ask_all(&[subnet; 50])).collect();
        [1, 2, 3]
            .map(|replica| (answers.iter().filter(|answer| **answer == replica).count() + 2) / 5)
    }
}
