//! Flows that hold unknowns, and Open vSwitch's own actions, on the wire.

use std::net::TcpListener;

use serde_json::Value;

use super::{Proxy, line};
use crate::controller::{Switch, message};

const IN_PORT: u32 = 0xffff_fff8;

/// A flow for IPv6, at priority 7 for one flow label or at 1 for all. No flow label is followed.
fn flow(label: Option<u8>, port: u32) -> Vec<u8> {
    let (priority, fields) = match label {
        Some(label) => {
            (7, vec![0, 1, 0, 18, 0x80, 0, 10, 2, 0x86, 0xdd, 0x80, 0, 56, 4, 0, 0, 0, label])
        }
        None => (1, vec![0, 1, 0, 10, 0x80, 0, 10, 2, 0x86, 0xdd]),
    };
    let output =
        [&[0, 4, 0, 24, 0, 0, 0, 0, 0, 0, 0, 16][..], &port.to_be_bytes(), &[0; 8]].concat();
    message(
        14,
        &[&[0; 23][..], &[priority], &[0xff; 12], &[0; 4], &fields, &[0; 6], &output].concat(),
    )
}

#[test]
#[ignore = "needs openvswitch-switch"]
fn the_guard_refuses_an_unknown_only_where_it_can_matter() {
    for port in [3, IN_PORT] {
        let (bridges, listener) = (line(), TcpListener::bind("127.0.0.1:0").unwrap());
        let proxy = Proxy::start(
            &bridges,
            listener.local_addr().unwrap().port(),
            "--guard --cables-from-ovs",
        );
        let mut switches = Switch::accept(&listener, 3).unwrap();
        assert!(switches[0].commit(&flow(None, IN_PORT)).unwrap().is_empty());
        let errors = switches[1].commit(&flow(Some(5), port)).unwrap();
        let is_installed =
            bridges.run("ovs-ofctl -O OpenFlow13 dump-flows s1").unwrap().contains("ipv6_label");
        let (status, lines) = proxy.finish();
        if port == IN_PORT {
            assert_eq!((status, errors, is_installed), (1, vec![[5, 4]], false));
            assert_eq!(lines[0]["possible"], true);
            assert_eq!(
                lines[0]["depends_on"],
                Value::from(["s1 table=0,priority=7,ipv6,ipv6_label=0x5"])
            );
        } else {
            assert_eq!((status, errors, is_installed), (0, vec![], true));
            assert_eq!((lines.len(), &lines[0]["approximate"]), (1, &Value::Null), "{lines:?}");
        }
    }
}

#[test]
#[ignore = "needs openvswitch-switch"]
fn extensions_are_the_same_on_the_wire_and_in_a_dump() {
    let (bridges, listener) = (line(), TcpListener::bind("127.0.0.1:0").unwrap());
    let actions = [
        "mod_nw_ttl:1,dec_ttl,output:1",
        "push:NXM_NX_REG0[],load:1->NXM_NX_REG0[],pop:NXM_NX_REG0[],resubmit(,1)",
        "multipath(symmetric_l4,50,hrw,2,0,NXM_NX_REG0[0..1]),resubmit(,1)",
        "bundle_load(eth_src,0,hrw,ofport,NXM_NX_REG0[0..15],members:1,3),resubmit(,1)",
        "check_pkt_larger(1500)->NXM_NX_REG0[0],resubmit(,1)",
        "set_tunnel:5,output(port=1,max_len=100),note:01.02,sample(probability=9,collector_set_id=1)",
        "ct(commit,table=1,zone=7,nat(dst=10.0.0.1-10.0.0.2:80,random),exec(set_field:1->ct_mark))",
        "clone(set_field:10.0.0.9->ip_dst,output:1),controller(id=3,userdata=01.02)",
    ];
    let flows =
        actions.iter().zip(1..).map(|(list, port)| format!("tcp,tp_dst={port},actions={list}"));
    let later = ["table=1,reg0=0,actions=output:3", "table=1,reg0=1,actions=output:1"];
    let proxy = Proxy::start(&bridges, listener.local_addr().unwrap().port(), "--cables-from-ovs");
    let _switches = Switch::accept(&listener, 3).unwrap();
    for flow in flows.chain(later.map(str::to_owned)) {
        bridges.run(&format!("ovs-ofctl -O OpenFlow13 add-flow s0 {flow}")).unwrap();
    }
    // A new connection has the tables read at once.
    bridges.run("ovs-appctl bridge/reconnect").unwrap();
    let _switches = Switch::accept(&listener, 3).unwrap();
    assert_eq!(proxy.await_capture(), actions.len() + later.len());
}
