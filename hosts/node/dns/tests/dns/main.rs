//! The server's answers, without sockets.

mod ferret;
mod names;
mod queries;
mod zone_files;

use donar_core::zone::Zone;
use donar_dns::{QueryChannel, Responder, Snapshot, Transport};
use hickory_proto::op::{Message, Query};
use hickory_proto::rr::{Name, Record, RecordType};
use hickory_proto::serialize::binary::{BinEncodable, BinEncoder, NameEncoding};

/// A responder with a snapshot, which is asked by the resolver at 11.9.0.1.
struct Server {
    snapshot: Snapshot,
    responder: Responder,
}

impl Server {
    fn new(zones: impl IntoIterator<Item = Zone>) -> Self {
        let mut snapshot = Snapshot::default();
        snapshot.set_zones(zones);
        Self {
            snapshot,
            responder: Responder::new(QueryChannel::default().recorder()),
        }
    }

    /// The reply to a message, which is empty if there is none.
    fn exchange(&mut self, query: &[u8], transport: Transport) -> Vec<u8> {
        let mut reply = Vec::new();
        self.responder.respond(
            &self.snapshot,
            query,
            [11, 9, 0, 1].into(),
            transport,
            &mut reply,
        );
        reply
    }

    /// Asks by TCP, so that nothing is truncated.
    fn ask(&mut self, name: &str, kind: &str) -> Message {
        Message::from_vec(&self.exchange(&query(name, kind), Transport::Tcp)).unwrap()
    }

    /// The answer section, as lines of a zone file.
    fn answers(&mut self, name: &str, kind: &str) -> Vec<String> {
        lines(&self.ask(name, kind).answers)
    }
}

/// The zone in a zone file's text.
fn parse(text: &str) -> Zone {
    donar_zone_file::parse(text).unwrap().zone
}

/// A query with the id 7 and no OPT record.
fn query(name: &str, kind: &str) -> Vec<u8> {
    let kind = match donar_zone_file::record::parse_kind(kind) {
        Ok(number) => RecordType::from(number),
        // No zone holds a type such as ANY.
        Err(_) => kind.parse().unwrap(),
    };
    let name = Name::from_labels(name.split_terminator('.').map(str::as_bytes)).unwrap();
    let mut message = Message::query();
    message.metadata.id = 7;
    message.add_query(Query::query(name, kind));
    message.to_vec().unwrap()
}

/// Records as lines of a zone file.
fn lines(records: &[Record]) -> Vec<String> {
    let line = |record: &Record| {
        let mut wire = Vec::new();
        let mut encoder = BinEncoder::new(&mut wire);
        encoder.set_name_encoding(NameEncoding::Uncompressed);
        record.data.emit(&mut encoder).unwrap();
        let data = donar_zone_file::record::describe_data(record.record_type().into(), &wire);
        format!("{} {} IN {data}", record.name, record.ttl).replace("\\*", "*")
    };
    records.iter().map(line).collect()
}
