//! Which texts can name a node.

use crate::error::{Fault, quote};
use crate::limits;

/// White space, and the invisible marks that joining files or copying from a page leaves behind.
pub(crate) fn is_blank(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}')
}

pub(crate) fn trim(text: &str) -> &str {
    text.trim_matches(is_blank)
}

/// Every reader and the writer share this check, so whatever was read can be written and read again.
pub(crate) fn check(name: &str) -> Result<(), Fault> {
    if name.len() > limits::NAME_BYTES {
        let most = limits::NAME_BYTES;
        return Err(Fault::limit(format!("the name {} is over {most} bytes long", quote(name))));
    }
    let flaw = if name.is_empty() {
        "is empty"
    } else if name.starts_with('@') {
        "starts with @, which marks @drop and @local"
    } else if name.contains('|') {
        "holds |, which separates next hops"
    } else if name.contains(char::is_control) {
        "holds a control character"
    } else if trim(name).len() != name.len() {
        "starts or ends with a space"
    } else {
        return Ok(());
    };
    Err(Fault::invalid(format!("the name {} {flaw}", quote(name))))
}
