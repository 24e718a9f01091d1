//! What is written reads back the same.

use std::io::ErrorKind;
use std::net::IpAddr;

use deltanet_engine::{Action, IpNet, Operation, Priority, Rule};
use deltanet_formats::Writer;
use proptest::prelude::*;

use crate::reading::{Reading, seeded};

fn operation(name: &'static str) -> impl Strategy<Value = Operation> {
    let hops = prop::collection::vec(name, 1..4).prop_map(|hops| Action::multipath(hops).unwrap());
    let action = prop_oneof![1 => Just(Action::drop()), 1 => Just(Action::local()), 6 => hops];
    (any::<bool>(), any::<IpAddr>(), 0..=32_u8, name, action, any::<u32>()).prop_map(
        |(removal, address, length, node, action, priority)| {
            let rule = Rule::new(node, IpNet::new(address, length).unwrap(), action);
            let rule = rule.with_priority(Priority(priority));
            if removal { Operation::Remove(rule) } else { Operation::Insert(rule) }
        },
    )
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn awkward_names_read_back(
        operations in prop::collection::vec(operation(r##"[a,;"#'é\]+]([a ,;"#@\\]{0,4}[a,;"#@])?"##), 1..6),
    ) {
        let mut writer = Writer::new(Vec::new());
        writer.comment("two\rlines").unwrap();
        writer.write_batch(&operations.iter().cloned().collect()).unwrap();
        prop_assert_eq!(Reading::of_text(writer.finish().unwrap()).operations, operations);
    }

    #[test]
    fn any_name_reads_back_or_is_refused_with_nothing_written(
        operation in operation("[a-z]{0,2}(?s:.|[ |@\"\n])?[a-z]{0,2}"),
    ) {
        let mut writer = Writer::new(Vec::new());
        let (result, text) = (writer.write(&operation), writer.finish().unwrap());
        match result {
            Ok(()) => prop_assert_eq!(Reading::of_text(text).operations, [operation]),
            Err(error) => prop_assert!(error.kind() == ErrorKind::InvalidInput && text.is_empty()),
        }
    }
}

#[test]
fn plain_names_are_written_as_in_the_papers_data_sets() {
    let text = "+120.251.81.0/24,s1,s2,555\n-2001:db8::/32,r1:eth0,a|b,0\n";
    let mut writer = Writer::new(Vec::new());
    Reading::of_text(text).operations.iter().for_each(|operation| writer.write(operation).unwrap());
    assert_eq!(writer.finish().unwrap(), text.as_bytes());
}
