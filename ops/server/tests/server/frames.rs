//! Peers that break the protocol, stall, or vanish.

use crate::*;
use filectl_client::{ErrorKind, Fault, IdKind, Response, Token};
use filectl_types::service::RegionService;
use filectl_wire::{Endpoint, Remote};
use std::os::unix::net::UnixListener;

fn frame(kind: u8, body: &[u8]) -> Vec<u8> {
    [&(body.len() as u32 + 1).to_be_bytes()[..], &[kind], body].concat()
}

#[test]
fn a_bad_frame_ends_its_own_connection_and_backs_that_out() {
    let site = Site::new("server.frame_timeout = '1s'\nmetrics.listen = '127.0.0.1:0'");
    let server = site.serve();
    let bystander = site.open().task().unwrap();
    update(&bystander, "BB10new");
    for (bytes, cause) in [
        (vec![0; 4], "a frame of 0 bytes"),
        (vec![2, 0, 0, 1], "outside the limits of 1 and 33554432"),
        (frame(0x7F, b""), "unknown kind"),
        (frame(0x11, &[6, 2, 0]), "ends inside a field"),
        (frame(0x11, &[0xEE; 20]), "unknown command"),
        (frame(0x13, b"{"), "SetFile frame is wrong"),
        (frame(0x33, b""), "Finish frame is out of place"),
        (frame(0x11, &[0; 20])[..9].to_vec(), "stalled"),
    ] {
        let mut raw = site.dial().in_task();
        raw.send(&[read_update(b"AA10"), rewrite(b"AA10bad")]);
        assert_eq!([raw.reply().0, raw.reply().0], [Kind::Response; 2]);
        raw.0.socket().send(&bytes).unwrap();
        let (kind, reason) = raw.reply();
        assert!(kind == Kind::Goodbye && reason.contains(cause), "{reason}");
        assert_eq!(site.record("AA10"), "AA10old");
    }
    // By now the bystander has been idle for longer than a frame may stall.
    bystander.commit().unwrap();
    let metrics = http(server.metrics_address().unwrap(), "GET /metrics");
    assert!(metrics.contains("\nfilectl_protocol_errors_total 8\n"), "{metrics}");
    assert!(metrics.contains("# HELP filectl_protocol_errors_total Connections"), "{metrics}");
}

#[test]
fn a_handshake_must_come_first_be_small_and_share_a_version() {
    let site = Site::new("server.frame_timeout = '1s'");
    let _server = site.serve();
    for (bytes, cause) in [
        (b"GET / HTTP/1.1\r\n\r\n".to_vec(), "outside the limits of 1 and 4096"),
        (frame(0x10, b""), "out of place"),
        (frame(1, br#"{"protocol":"other","versions":[1]}"#), "not filectl's"),
        (frame(1, br#"{"protocol":"filectl","versions":[99]}"#), "only versions [1]"),
        (Vec::new(), "nothing arrived in time"),
    ] {
        let mut raw = site.dial();
        raw.0.socket().send(&bytes).unwrap();
        let (_, reason) = raw.reply();
        assert!(reason.contains(cause), "{reason}");
    }
    let later = r#"{"protocol":"filectl","versions":[1,99],"new":true}"#;
    assert!(site.dial().call(Kind::Hello, later).1.contains(r#""version":1"#));
}

#[test]
fn a_caller_that_vanishes_while_it_waits_is_backed_out_and_its_pipeline_dropped() {
    let site = Site::new("");
    let _server = site.serve();
    let region = site.open();
    let holder = region.task().unwrap();
    update(&holder, "BB10held");
    let mut raw = site.dial().in_task();
    let mut write = Request::new(Command::Write, "K");
    (write.ridfld, write.from) = (Some(&b"CC10"[..]), Some(&b"CC10late"[..]));
    let first = [read_update(b"AA10"), rewrite(b"AA10gone"), read_update(b"BB10")];
    raw.send(&[&first[..], &[write, Request::syncpoint()]].concat());
    until(|| region.waits().unwrap().len() == 1);
    drop(raw);
    assert_eq!(site.record("AA10"), "AA10old");
    holder.commit().unwrap();
    assert_eq!(holder.file("K").get("CC10").unwrap(), None);
}

/// Requests of each kind, as a frame without its length.
fn sound_requests() -> Vec<Vec<u8>> {
    let json = [
        (0x01, r#"{"protocol":"filectl","versions":[1],"token":"t","shipped":false}"#),
        (
            0x02,
            r#"{"Define":{"cluster":{"name":"T.N","spanned":true,"key":{"length":4,"offset":0},
            "attributes":{"average_length":8,"maximum_length":80,"ci_size":512}}}}"#,
        ),
        (
            0x02,
            r#"{"Alter":{"name":"T.N","entry":{"cluster":{"name":"T.N",
            "key":{"length":2,"offset":1},"attributes":{"average_length":9,"maximum_length":9}}}}}"#,
        ),
        (0x02, r#"{"Examine":"T.N"}"#),
        (0x02, r#"{"Delete":{"name":"T.N","purge":true,"erase":null}}"#),
        (0x02, r#"{"ListLocks":10}"#),
        (0x13, r#"{"file":"L","change":{"open":false,"busy":"NoWait","strings":2}}"#),
        (0x14, r#""K""#),
        (0x16, r#"{"dsname":"T.K","keys":[{"length":4,"offset":0}],"disposition":"shared"}"#),
        (0x20, r#"{"name":"T.K","from":[65,0]}"#),
        (0x31, "\0\0\0\0\0\0\0\x07CC10new"),
        (0x32, "0"),
    ];
    let mut all = Vec::from_iter(json.map(|(kind, body)| [&[kind], body.as_bytes()].concat()));
    for &command in Command::ALL {
        let mut request = Request::new(command, "K");
        (request.ridfld, request.from) = (Some(&b"BB10"[..]), Some(&b"BB10new"[..]));
        (request.key_length, request.into_length) = (Some(4), Some(40));
        binary::put_request(all.push_mut(vec![0x11]), &request);
    }
    all
}

#[test]
fn every_damaged_request_is_answered_and_changes_no_committed_record() {
    let site = Site::new("");
    let _server = site.serve();
    let mut start = Request::new(Command::StartBrowse, "K");
    start.ridfld = Some(b"AA10");
    filectl_testkit::seeded::mutations(&sound_requests(), 1000, |request| {
        let Some((&kind, body)) = request.split_first() else { return false };
        let _ = binary::response(body, &mut Response::default());
        let mut raw = if kind == 0x01 { site.dial() } else { site.dial().greeted() };
        if matches!(kind, 0x11..=0x17) {
            assert_eq!(raw.call(Kind::Begin, "").0, Kind::Value);
            raw.send(&[start, read_update(b"BB10")]);
            assert_eq!([raw.reply().0, raw.reply().0], [Kind::Response; 2]);
        } else if matches!(kind, 0x31 | 0x32) {
            assert_eq!(raw.call(Kind::Load, r#"{"name":"T.K","options":{}}"#).0, Kind::Value);
        }
        raw.0.socket().send(&frame(kind, body)).unwrap();
        let accepted = !matches!(raw.reply().0, Kind::Goodbye | Kind::Failure);
        assert!(!accepted || raw.call(Kind::End, "").0 == Kind::Value);
        accepted
    });
    assert_eq!([site.record("AA10"), site.record("BB10")], ["AA10old", "BB10old"]);
}

/// A peer that gives these replies, and closes when the request after them has arrived.
fn with_peer<T>(replies: &[&str], call: impl FnOnce(Remote) -> T) -> T {
    let directory = TempDir::new().unwrap();
    let path = directory.path().join("peer.sock");
    let listener = UnixListener::bind(&path).unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let socket = Arc::new(listener.accept().unwrap().0.into());
            let mut link = Link::new(socket, None, PATIENCE).unwrap();
            for reply in replies {
                link.receive().unwrap().1.push(Kind::Value, |body| body.extend(reply.bytes()));
                link.flush().unwrap();
            }
            link.receive().unwrap();
        });
        call(Remote::new(Endpoint::unix(&path)))
    })
}

const WELCOME: &str = r#"{"version":1,"region":"R","codepage":"latin1","user":"u"}"#;

#[test]
fn a_commit_that_goes_unanswered_is_never_called_rolled_back() {
    for requests in [&[Request::syncpoint()][..], &[rewrite(b"AA10"), Request::syncpoint()]] {
        with_peer(&[WELCOME, "1"], |remote| {
            let (mut task, mut responses) = (remote.begin().unwrap(), vec![Response::default(); 3]);
            assert_eq!(task.execute_chain(requests, &mut responses), 1);
            task.execute(&Request::syncpoint(), &mut responses[1]);
            task.execute(&Request::rollback(), &mut responses[2]);
            for fault in responses.into_iter().map(|response| response.fault.unwrap()) {
                assert_eq!((fault.condition(), fault.resp2()), (Condition::SysIdError, 130));
                assert!(fault.message().ends_with("is unknown"), "{fault}");
            }
        });
    }
}

#[test]
fn a_server_that_has_frozen_is_given_up_on() {
    let directory = TempDir::new().unwrap();
    let path = directory.path().join("frozen.sock");
    let listener = UnixListener::bind(&path).unwrap();
    let remote = Remote::new(Endpoint::unix(&path).with_patience(Duration::from_millis(500)));
    let peer = std::thread::spawn(move || {
        let mut socket = listener.accept().unwrap().0;
        socket.write_all(&[frame(0x80, WELCOME.as_bytes()), frame(0x80, b"1")].concat()).unwrap();
        (listener, socket)
    });
    let mut response = Response::default();
    remote.begin().unwrap().execute(&read_update(b"AA10"), &mut response);
    assert_eq!((response.condition(), response.resp2()), (Condition::SysIdError, 130));
    let refusal = remote.greet().unwrap_err();
    assert!(refusal.kind() == ErrorKind::Unavailable && refusal.message().ends_with("not answer"));
    drop(peer.join());
}

#[test]
fn version_1_keeps_its_bytes() {
    let mut request = Request::new(Command::Rewrite, "K");
    (request.ridfld, request.key_length, request.from) =
        (Some(&b"k"[..]), Some(-1), Some(&b"r"[..]));
    (request.into_length, request.token, request.sysid) = (Some(2), Some(Token(3)), Some("S"));
    (request.options, request.reqid, request.id_kind) = (Options::NOSUSPEND, -2, IdKind::Rrn);
    let mut body = Vec::new();
    binary::put_request(&mut body, &request);
    let fields = "0606 00000040 fffe 03 3f 000000014b 000000016b ffffffff 0000000172 \
                  0000000000000002 00000003 0000000153";
    assert_eq!(hex::encode(&body), fields.replace(' ', ""));
    assert_eq!(binary::request(&body).unwrap(), request);
    assert!((0..body.len()).all(|end| binary::request(&body[..end]).is_err()));

    let (mut response, mut body, mut read) = (Response::default(), Vec::new(), Response::default());
    (response.ridfld, response.data, response.length) = (b"k".into(), b"r".into(), Some(2));
    (response.token, response.numrec, response.waited) = (Some(Token(3)), Some(4), true);
    response.fault = Some(Fault::illogic(0x20, "m"));
    binary::put_response(&mut body, &response);
    let fields = "1f 000000016b 0000000172 00000015 0000006e 08200000 000000016d \
                  0000000000000002 00000003 0000000000000004";
    assert_eq!(hex::encode(&body), fields.replace(' ', ""));
    binary::response(&body, &mut read).unwrap();
    assert_eq!(read, response);
    assert!((0..body.len()).all(|end| binary::response(&body[..end], &mut read).is_err()));
}
