//! Logs as terminals and tools leave them, and what they may lack.

use super::folder::{Imported, OVS_EXAMPLE, import};

/// A router on 10.0.0.0/29 that sends 10.70.0.0/16 to `gateway`.
pub fn ios(name: &str, own: u8, gateway: u8) -> String {
    format!(
        "{name}#show ip route\nCodes: L - local, C - connected, S - static\n\nGateway of last resort is not set\n\n\
         C        10.0.0.0/29 is directly connected, Ethernet0\nL        10.0.0.{own}/32 is directly connected, Ethernet0\n\
         S        10.70.0.0/16 [1/0] via 10.0.0.{gateway}\n\
         {name}#show interfaces\nEthernet0 is up, line protocol is up\n  Internet address is 10.0.0.{own}/29\n{name}#\n"
    )
}

/// The router `a`, which sends to `b`, and these files.
fn beside_a(files: &[(&str, String)]) -> Imported {
    import(&[&[("a.txt", ios("a", 1, 2))], files].concat()).unwrap()
}

fn with_b(change: impl Fn(String) -> String) -> Imported {
    beside_a(&[("b.txt", change(ios("b", 2, 1)))])
}

fn each_line(text: &str, start: &str) -> String {
    text.lines().map(|line| format!("{start}{line}\n")).collect()
}

#[test]
fn what_stands_before_each_line_changes_nothing() {
    let clean = with_b(|log| log).rules();
    for start in [
        "[2026-12-01 10:00:00.123] ",
        "[Tue Dec 01 10:00:00.123 2026] ",
        "10:00:00 ",
        "2026-12-01T10:00:00Z: ",
        "Dec  1 10:00:00 ",
        "    ",
        "\t",
        "> ",
    ] {
        assert_eq!(with_b(|log| each_line(&log, start)).exact().rules(), clean, "{start:?}");
    }
    let answers_only = |log: String| each_line(&log, "  ").replace("  b#", "b#");
    assert_eq!(with_b(answers_only).exact().rules(), clean);
}

#[test]
fn console_messages_change_nothing_and_lines_keep_their_numbers() {
    for message in [
        "*Dec  1 10:00:01.123: %SYS-5-CONFIG_I: Configured from console by vty0 (10.0.0.5)",
        "000019: Dec  1 10:00:01 UTC: %LINK-3-UPDOWN: Interface Ethernet3, changed state to up",
        "2026 Dec  1 10:00:01 b %$ VDC-1 %$ %ETHPORT-5-IF_UP: Interface Ethernet1/3 is up",
        "RP/0/RP0/CPU0:Dec  1 10:00:01.123 UTC: ifmgr[257]: %PKT_INFRA-LINK-3-UPDOWN : Interface up",
        "[  812.123456] eth3: link up",
    ] {
        let noisy = |log: String| log.replace("S     ", &format!("{message}\nS     "));
        assert_eq!(with_b(noisy).exact().next("b", "10.70.0.1"), "a", "{message}");
        let damaged = each_line(&noisy(ios("b", 2, 1)).replace("/16", "/61"), "10:00:00   ");
        assert_eq!(import(&[("b.txt", damaged)]).unwrap_err().place().line(), Some(9));
    }
}

#[test]
fn ansible_results_are_read_with_their_commands_and_hosts() {
    let log = ios("b", 2, 1);
    let answers: Vec<&str> =
        log.split("b#").filter_map(|turn| Some(turn.split_once('\n')?.1)).take(2).collect();
    let result = |command: &str| serde_json::json!({"invocation": {"module_args": {"commands": [command, "show interfaces"]}}, "stdout": answers});
    let lines: Vec<Vec<&str>> = answers.iter().map(|text| text.lines().collect()).collect();
    let printed = format!("ok: [b] => {:#}\n", serde_json::json!({"out.stdout_lines": lines}));
    let run =
        serde_json::json!({"plays": [{"tasks": [{"hosts": {"b": result("show ip route")}}]}]});
    for text in [result("show ip route").to_string(), format!("{run:#}"), printed.clone()] {
        assert_eq!(beside_a(&[("b.json", text)]).exact().next("b", "10.70.0.1"), "a");
    }
    beside_a(&[("b.json", result("show ip route | inc via").to_string())]).doubts(&["only some"]);
    beside_a(&[(
        "b.txt",
        format!("{printed}fatal: [c]: UNREACHABLE! => {{\"msg\": \"timed out\"}}\n"),
    )])
    .doubts(&["\"c\""]);
    let line = printed.lines().position(|line| line.contains("/16")).unwrap() as u64 + 1;
    assert_eq!(
        import(&[("b.txt", printed.replace("/16", "/61"))]).unwrap_err().place().line(),
        Some(line)
    );
}

#[test]
fn a_filtered_table_is_followed_and_doubted_unless_another_output_has_it_whole() {
    let typed = |command: &'static str| move |log: String| log.replace("show ip route", command);
    for command in ["show ip route | begin Gateway", "sh ip ro | no-more"] {
        with_b(typed(command)).exact();
    }
    for command in [
        "show ip route | include 10",
        "show ip route static",
        "show ip route 10.0.0.0 255.0.0.0 longer",
    ] {
        let net = with_b(typed(command)).doubts(&["b.txt:2", command, "only some"]);
        assert_eq!(net.next("b", "10.70.0.1"), "a");
        with_b(|log| typed(command)(log.clone()) + &log).exact();
    }
    with_b(|log| log + "b#show ip route vrf red | inc via\nS  10.9.0.0/16 [1/0] via 10.0.0.1\n")
        .doubts(&["vrf red"]);
}

#[test]
fn a_table_is_cut_only_if_nothing_follows_the_pager() {
    let paused = " --More-- \x08\x08\x08\x08\x08\x08\x08\x08\x08\x08";
    with_b(|log| log.replace("S     ", &format!("{paused}S     "))).exact();
    for end in [" --More-- \n", paused] {
        with_b(|log| log.replace("b#show interfaces", &format!("{end}b#show interfaces")))
            .doubts(&["b.txt:8", "pager"]);
    }
}

#[test]
fn whatever_may_be_a_device_and_was_not_read_is_a_doubt() {
    let huawei = "<c>display ip routing-table\nDestination/Mask Proto NextHop\n 10.70.0.0/16 Static 10.0.0.1\n";
    for (name, text) in [
        ("c.txt", ""),
        ("c.txt", "ssh: connect to host c port 22: Connection refused\n"),
        ("c.txt", "c#show ip route\n% Authorization failed.\n"),
        ("c.txt", "[admin@c] > /ip route print\n0  As 10.70.0.0/16  10.0.0.1  1\n"),
        ("c.json", r#"{"rib": [{"to": "10.70.0.0/16"}]}"#),
        ("c.json", r#"{"failed": true}"#),
        ("c.txt.bak", &ios("c", 3, 1)),
        ("c.md", &ios("c", 3, 1)),
        ("east/rack/c/show_ip_route.txt", "% Invalid input\n"),
        ("east/c.txt", huawei),
    ] {
        beside_a(&[("b.txt", ios("b", 2, 1)), (name, text.into())]).doubts(&[name]);
    }
    let unprompted = huawei.split_once('\n').unwrap().1;
    with_b(|log| log.replace("b#\n", unprompted)).doubts(&["run on into a routing table"]);
    with_b(|log| log + huawei).doubts(&["b.txt:14", "\"c\""]);
    with_b(|log| log + "b#show ipv6 route\n2001:db8::/32 -> Ethernet0\n")
        .doubts(&["no known form"]);
}

#[test]
fn what_is_surely_no_device_leaves_the_result_exact() {
    for (name, text) in [
        ("README.md", "The routers are 10.0.0.1 and 10.0.0.2."),
        ("notes.txt", "Captured on a Monday."),
        ("systems.json", r#"{"a": "ios"}"#),
        ("tests.yaml", "- hostname: a\n  dst: 10.70.0.1\n"),
        ("all_routes.json", r#"[{"hostname": "b", "to": "10.70.0.0/16"}]"#),
        ("change.csv", "+10.70.0.0/16,a,@drop\n"),
        ("a.txt.bak", &ios("a", 1, 3)),
        ("a_show_ip_bgp.txt", "*> 10.70.0.0/16  10.0.0.2  0 i\n"),
    ] {
        beside_a(&[("b.txt", ios("b", 2, 1)), (name, text.into())]).exact();
    }
}

#[test]
fn a_summary_is_not_taken_for_a_table() {
    let summary =
        "b#show ip route summary\nIP Route Table for VRF \"default\"\nTotal number of routes: 3\n";
    assert_eq!(with_b(|log| log + summary).exact().rules(), with_b(|log| log).rules());
}

#[test]
fn flows_may_have_a_time_before_each_line_too() {
    let stamped = OVS_EXAMPLE.map(|(name, text)| {
        (name, each_line(text, if name == "cables.txt" { "" } else { "[10:00:00] " }))
    });
    assert_eq!(import(&stamped).unwrap().rules(), import(&OVS_EXAMPLE).unwrap().rules());
}

#[test]
fn two_devices_with_the_factory_prompt_are_not_taken_for_one() {
    import(&[("lab.log", ios("Router", 1, 2) + &ios("Router", 2, 1))])
        .unwrap()
        .doubts(&["a file of its own"]);
}

#[test]
fn quotes_in_a_file_name_are_no_part_of_a_vrf() {
    let routes = r#"{"10.0.0.0/29": [{"prefix": "10.0.0.0/29", "protocol": "connected", "selected": true, "installed": true,
        "nexthops": [{"fib": true, "directlyConnected": true, "interfaceName": "eth0", "active": true}]}]}"#;
    let net = import(&[("b/vtysh_-c_'show_ip_route_vrf_default_json'.txt", routes)]).unwrap();
    assert_eq!(net.next("b", "10.0.0.3"), "@local");
}
