//! A whole proxy, on loopback.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::ops::ControlFlow;
use std::sync::mpsc;
use std::time::Duration;

use super::messages::{add, item, listing, message, output};
use crate::wire::Message;
use crate::wire::kind::*;
use crate::{Config, Event, Proxy};

/// Skips to the next message of a type, and returns its transaction id.
fn await_message(stream: &mut TcpStream, kind: u8) -> u32 {
    stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    loop {
        let mut bytes = vec![0; 8];
        stream.read_exact(&mut bytes).unwrap();
        bytes.resize(u16::from_be_bytes([bytes[2], bytes[3]]).into(), 0);
        stream.read_exact(&mut bytes[8..]).unwrap();
        if bytes[1] == kind {
            return Message::whole(&bytes).xid;
        }
    }
}

#[test]
fn traffic_flows_while_the_thread_that_verifies_is_stuck() {
    for guards in [false, true] {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let config = Config::new(([127, 0, 0, 1], 0).into(), listener.local_addr().unwrap());
        let proxy = Proxy::bind(config.guard(guards)).unwrap();
        let (address, stopper, reader) = (proxy.address(), proxy.stopper(), proxy.reader());
        let ((is_stuck, stuck), (go_on, goes_on)) = (mpsc::channel(), mpsc::channel::<()>());
        let running = std::thread::spawn(move || {
            proxy.run(|event| {
                if let Event::Notice(_) = event {
                    let _ = (is_stuck.send(()), goes_on.recv());
                }
                ControlFlow::Continue(())
            })
        });
        let connect = |id: usize| {
            let mut switch = TcpStream::connect(address).unwrap();
            let mut controller = listener.accept().unwrap().0;
            [&mut switch, &mut controller]
                .into_iter()
                .for_each(|peer| peer.write_all(&message(HELLO, 0, "")).unwrap());
            let xid = await_message(&mut switch, FEATURES_REQUEST);
            switch.write_all(&listing(xid, id)).unwrap();
            (switch, controller)
        };
        let (mut switch, mut controller) = connect(0);
        stuck.recv().unwrap();

        controller
            .write_all(
                &[
                    message(ECHO_REQUEST, 7, ""),
                    add(1, "", &output(1)),
                    message(ECHO_REQUEST, 8, ""),
                ]
                .concat(),
            )
            .unwrap();
        assert_eq!(await_message(&mut switch, ECHO_REQUEST), 7);
        assert_eq!(await_message(&mut switch, ECHO_REQUEST), 8);
        switch
            .write_all(&message(PACKET_IN, 9, &format!("{}{}", "00".repeat(16), item(1, ""))))
            .unwrap();
        assert_eq!(await_message(&mut controller, PACKET_IN), 9);
        let (mut other, mut its_controller) = connect(1);
        its_controller.write_all(&message(PACKET_OUT, 10, &"00".repeat(16))).unwrap();
        assert_eq!(await_message(&mut other, PACKET_OUT), 10);

        // Without a guard the flow has passed, and a stop still has it verified.
        if !guards {
            stopper.stop();
        }
        drop(go_on);
        if guards {
            await_message(&mut switch, FLOW_MOD);
            stopper.stop();
        }
        assert_eq!(running.join().unwrap().unwrap().accepted, 1);
        assert!(reader.snapshot().rule_count() > 0);
    }
}
