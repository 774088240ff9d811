//! The client against scripted servers on the loopback address.

use super::*;
use hickory_proto::op::ResponseCode;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, UdpSocket};

async fn udp_server() -> (UdpSocket, SocketAddr) {
    let socket = UdpSocket::bind("127.0.0.1:0").await.unwrap();
    let address = socket.local_addr().unwrap();
    (socket, address)
}

async fn receive(socket: &UdpSocket) -> (Message, SocketAddr) {
    let mut buffer = [0; 512];
    let (length, client) = socket.recv_from(&mut buffer).await.unwrap();
    (Message::from_vec(&buffer[..length]).unwrap(), client)
}

async fn transmit(socket: &UdpSocket, reply: &Message, client: SocketAddr) {
    let bytes = reply.to_vec().unwrap();
    socket.send_to(&bytes, client).await.unwrap();
}

fn reply_to(query: &Message, code: ResponseCode) -> Message {
    let mut reply = query.clone().into_response();
    reply.metadata.response_code = code;
    reply
}

#[tokio::test]
async fn a_denial_or_a_failure_comes_back_as_a_message() {
    let (socket, address) = udp_server().await;
    for (code, recurses) in [
        (ResponseCode::NXDomain, true),
        (ResponseCode::Refused, false),
        (ResponseCode::ServFail, true),
    ] {
        let server = async {
            let (query, client) = receive(&socket).await;
            assert_eq!(query.metadata.recursion_desired, recurses);
            assert_eq!(query.max_payload(), EDNS_PAYLOAD_BYTES);
            transmit(&socket, &reply_to(&query, code), client).await;
        };
        let (reply, ()) =
            tokio::join!(send(address, Name::root(), RecordType::A, recurses), server);
        assert_eq!(reply.unwrap().metadata.response_code, code);
    }
}

#[tokio::test]
async fn mismatched_replies_are_ignored_and_the_query_is_sent_again() {
    let (socket, address) = udp_server().await;
    let server = async {
        let (query, client) = receive(&socket).await;
        let mut wrong_id = reply_to(&query, ResponseCode::Refused);
        wrong_id.metadata.id ^= 1;
        transmit(&socket, &wrong_id, client).await;
        let mut wrong_question = reply_to(&query, ResponseCode::Refused);
        wrong_question.queries[0].name = Name::root();
        transmit(&socket, &wrong_question, client).await;

        let (query, client) = receive(&socket).await;
        transmit(&socket, &reply_to(&query, ResponseCode::NoError), client).await;
    };
    let both = async { tokio::join!(ask(address, "a.test", RecordType::A), server) };
    let (reply, ()) = timeout(FIRST_WAIT + SECOND_WAIT, both).await.unwrap();
    assert_eq!(reply.unwrap().metadata.response_code, ResponseCode::NoError);
}

#[tokio::test]
async fn a_truncated_reply_is_fetched_over_tcp() {
    // A port that is free for UDP may be taken for TCP.
    let (socket, address, listener) = loop {
        let (socket, address) = udp_server().await;
        if let Ok(listener) = TcpListener::bind(address).await {
            break (socket, address, listener);
        }
    };
    tokio::spawn(async move {
        let (query, client) = receive(&socket).await;
        let mut truncated = reply_to(&query, ResponseCode::NoError);
        truncated.metadata.truncation = true;
        transmit(&socket, &truncated, client).await;

        let (mut stream, _) = listener.accept().await.unwrap();
        let mut bytes = vec![0; stream.read_u16().await.unwrap().into()];
        stream.read_exact(&mut bytes).await.unwrap();
        let query = Message::from_vec(&bytes).unwrap();
        let bytes = reply_to(&query, ResponseCode::NXDomain).to_vec().unwrap();
        stream.write_u16(bytes.len() as u16).await.unwrap();
        stream.write_all(&bytes).await.unwrap();
    });
    let reply = ask(address, "a.test", RecordType::A).await.unwrap();
    assert_eq!(reply.metadata.response_code, ResponseCode::NXDomain);
}

#[tokio::test]
async fn a_closed_port_is_an_error_and_not_a_timeout() {
    // Connected to itself, the socket holds its port and is closed to everyone else.
    let (socket, address) = udp_server().await;
    socket.connect(address).await.unwrap();
    let error = ask(address, "a.test", RecordType::A).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::ConnectionRefused);
}
