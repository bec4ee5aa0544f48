//! The filter between its clients and resolvers that are odd, slow or gone.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use hickory_proto::{
    op::{Edns, Message, ResponseCode},
    rr::RecordType,
};

use super::{
    NAMES,
    asking::{address, exchange, question, send},
    dns::start_dns_proxy,
    serve_list,
    upstream::{RawRecord, alias, ordinary, start_ordinary_upstream, start_upstream},
};
use crate::support::free_address;

const TRUNCATED: u8 = 0x02;

fn with_dnssec(mut request: Message) -> Message {
    request.edns.insert(Edns::new()).set_dnssec_ok(true);
    request
}

fn has_dnssec(reply: &Message) -> bool {
    reply.edns.as_ref().is_some_and(|edns| edns.flags().dnssec_ok)
}

/// Records that a strict parser refuses: one with no data, and one with a tag of 40 bytes.
fn odd_records() -> [RawRecord; 2] {
    [(RecordType::TXT, Vec::new()), (RecordType::CAA, [&[0, 40], &[b'a'; 45][..]].concat())]
}

#[test]
fn what_the_resolver_said_is_passed_on_and_a_lost_datagram_is_sent_again() {
    let is_next_lost = AtomicBool::new(true);
    let upstream = start_upstream(move |asked| match asked.name.as_str() {
        "refused.example" => Some(asked.refuse(5)),
        "odd.example" => Some(asked.answer(&odd_records())),
        "cut.example" => {
            let mut reply = asked.answer(&[ordinary(), ordinary()]);
            reply[2] |= TRUNCATED;
            reply.truncate(reply.len() - 3);
            Some(reply)
        }
        _ => (!is_next_lost.swap(false, Relaxed)).then(|| asked.answer(&[ordinary()])),
    });
    let (sandbox, servers) = serve_list(NAMES, "--match domain");
    let (proxy, port) =
        start_dns_proxy(&sandbox, &servers, &format!("--upstream {upstream} --ttl 0"));

    assert_eq!(address(port, "lost.example"), "192.0.2.1");
    let request = question("refused.example", RecordType::A);
    let refused = send(port, &request);
    assert_eq!(refused.response_code, ResponseCode::Refused);
    assert_eq!(refused.queries, request.queries);
    let cut = send(port, &question("cut.example", RecordType::A));
    assert!(cut.truncation && cut.response_code == ResponseCode::NoError, "{cut:?}");

    let request = question("odd.example", RecordType::ANY).to_vec().unwrap();
    let mut expected = Vec::new();
    for (kind, data) in odd_records() {
        // The owner, the type, the class, the lifetime cut to 0, and the data with its length.
        expected.extend(
            [&[0xC0, 12], &u16::from(kind).to_be_bytes(), &[0, 1, 0, 0, 0, 0][..]].concat(),
        );
        expected.extend([&[0, data.len() as u8], &data[..]].concat());
    }
    assert_eq!(exchange(port, &request)[request.len()..], expected);
    proxy.assert_untroubled();
}

#[test]
fn our_own_replies_copy_the_do_bit_and_a_malformed_request_keeps_its_edns() {
    let (sandbox, servers) = serve_list(NAMES, "--match domain");
    let (_proxy, port) =
        start_dns_proxy(&sandbox, &servers, &format!("--zone bl --upstream {}", free_address()));
    for (name, code) in [
        ("ads.example", ResponseCode::NXDomain),
        ("fine.example", ResponseCode::ServFail),
        ("ads.example.bl", ResponseCode::NoError),
    ] {
        let mut request = question(name, RecordType::A);
        request.set_edns(Edns::new());
        assert!(!has_dnssec(&send(port, &request)));
        let reply = send(port, &with_dnssec(request));
        assert!(reply.response_code == code && has_dnssec(&reply), "{reply:?}");
    }

    // The last byte is the length of the OPT record's data, which now promises too much.
    let mut request = with_dnssec(question("ads.example", RecordType::A)).to_vec().unwrap();
    *request.last_mut().unwrap() = 9;
    let reply = Message::from_vec(&exchange(port, &request)).unwrap();
    assert!(reply.response_code == ResponseCode::FormErr && has_dnssec(&reply), "{reply:?}");

    let without_edns = question("ads.example", RecordType::A).to_vec().unwrap();
    let reply = Message::from_vec(&exchange(port, &without_edns[..20])).unwrap();
    assert!(reply.response_code == ResponseCode::FormErr && reply.edns.is_none(), "{reply:?}");
}

#[test]
fn a_later_resolver_stands_in_for_one_that_is_gone_or_silent() {
    let silent = start_upstream(|_| None);
    let flags = format!(
        "--upstream {} --upstream {silent} --upstream {}",
        free_address(),
        start_ordinary_upstream()
    );
    let (sandbox, servers) = serve_list(NAMES, "--match domain");
    let (proxy, port) = start_dns_proxy(&sandbox, &servers, &flags);
    assert_eq!(address(port, "fine.example"), "192.0.2.1");
    proxy.await_log("refused");
}

#[test]
fn aliases_block_a_name_that_leads_to_a_listed_one_unless_the_user_allows_either() {
    let upstream = start_upstream(|asked| {
        let records = match asked.name.as_str() {
            "cloaked.example" | "mine.example" => {
                vec![alias("edge.example"), alias("x.Spy.test"), ordinary()]
            }
            "excused.example" => vec![alias("ok.ads.example"), ordinary()],
            "long.example" => (0..8).map(|hop| alias(&format!("hop{hop}.example"))).collect(),
            "shifty.example" if asked.kind == RecordType::A => vec![alias("spy.test"), ordinary()],
            "large.example" if asked.is_over_tcp => vec![alias("spy.test"), ordinary()],
            "large.example" => {
                let mut reply = asked.answer(&[]);
                reply[2] |= TRUNCATED;
                return Some(reply);
            }
            _ => vec![ordinary()],
        };
        Some(asked.answer(&records))
    });
    let (sandbox, servers) = serve_list(NAMES, "--match domain");
    sandbox.write("allow.txt", "\u{FEFF}# Mine\r\nMine.example  # for work\r\n\r\n@@||ok.ads.example^\r\nb\u{FC}cher.spy.test\r\n");
    let flags = format!("--upstream {upstream} --allow allow.txt");

    let (_plain, port) = start_dns_proxy(&sandbox, &servers, &flags);
    assert!(address(port, "cloaked.example").contains("192.0.2.1"));

    let (proxy, port) = start_dns_proxy(&sandbox, &servers, &format!("{flags} --aliases"));
    // What is kept of this question must not hide the alias that the name has for another type.
    assert_eq!(
        send(port, &question("shifty.example", RecordType::MX)).response_code,
        ResponseCode::NoError
    );
    for name in ["cloaked.example", "a.ads.example", "shifty.example", "large.example"] {
        assert_eq!(address(port, name), "NXDOMAIN", "{name}");
    }
    for name in [
        "fine.example",
        "mine.example",
        "excused.example",
        "a.ok.ads.example",
        "xn--bcher-kva.spy.test",
    ] {
        assert!(address(port, name).contains("192.0.2.1"), "{name}");
    }
    assert_eq!(address(port, "long.example"), "SERVFAIL");
    assert_eq!(proxy.metric(r#"pirx_proxy_filtered_total{verdict="blocked"#), 4.0);
    assert_eq!(proxy.metric(r#"pirx_proxy_filtered_total{verdict="allowed"#), 6.0);
}
