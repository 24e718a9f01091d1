//! The ports and tables of one switch, as its dumps and the cable list spell them.

use std::collections::BTreeMap;

use super::super::model::{FIRST_NAMED_TABLE, PortState, Switch, port};
use super::words::{number, unquoted};
use crate::error::quote;
use crate::limits;

/// OpenFlow has room for this many bytes of a port's name.
const NAME_BYTES: usize = 15;

const SETTLES: &str = "add the output of `ovs-ofctl dump-ports-desc`";

pub(in crate::switches) fn cut(name: &str) -> &str {
    &name[..name.floor_char_boundary(NAME_BYTES)]
}

fn is_number(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

/// A name needs quotes if it has a sign that means something in a flow.
fn name_in(text: &str) -> Option<String> {
    unquoted(text).filter(|_| {
        text.starts_with('"') || !text.contains([' ', ',', ':', '=', '(', '[', '/', '"'])
    })
}

pub(super) fn reserved(text: &str) -> Option<u32> {
    port::NAMES.iter().find(|(name, _)| name.eq_ignore_ascii_case(text)).map(|(_, number)| *number)
}

/// The numbers of the ports whose name may be `name`.
pub(in crate::switches) fn ports_named(switch: &Switch, name: &str) -> Vec<u32> {
    let fitting = |name: &str| {
        switch
            .ports
            .iter()
            .filter(|(_, own)| own.name == name)
            .map(|(&number, _)| number)
            .collect::<Vec<u32>>()
    };
    Some(fitting(name)).filter(|found| !found.is_empty()).unwrap_or_else(|| fitting(cut(name)))
}

pub(in crate::switches) struct Names {
    pub switch: Switch,
    /// The name of table 0.
    pub first_table: Option<String>,
    /// How the dumps and the cable list spell the ports that they give by name.
    pub labels: BTreeMap<u32, String>,
    has_numbers: bool,
    has_names: bool,
}

impl Names {
    pub fn new(switch: Switch, first_table: Option<String>) -> Self {
        Self { switch, first_table, labels: BTreeMap::new(), has_numbers: false, has_names: false }
    }

    pub fn table(&mut self, text: &str) -> Result<u32, String> {
        if is_number(text) {
            return number::<u8>("the table", text).map(u32::from);
        }
        let name =
            name_in(text).ok_or_else(|| format!("expected a table, found {}", quote(text)))?;
        if self.first_table.as_ref() == Some(&name) {
            return Ok(0);
        }
        let names = &mut self.switch.table_names;
        let at = names.iter().position(|own| *own == name).unwrap_or(names.len());
        names.extend((at == names.len()).then_some(name));
        Some(FIRST_NAMED_TABLE + at as u32)
            .filter(|_| at < 255)
            .ok_or_else(|| "the switch has over 255 tables".into())
    }

    pub fn has_port(&self, text: &str) -> bool {
        reserved(text).is_some() || !ports_named(&self.switch, text).is_empty()
    }

    /// A port of a flow or a group.
    pub fn port(&mut self, text: &str) -> Result<u32, String> {
        if let Some(number) = reserved(text) {
            return Ok(number);
        }
        if !text.is_empty() && is_number(text) {
            let number = port::widened(number("the port", text)?);
            self.has_numbers |= (1..port::FIRST_RESERVED).contains(&number);
            return Ok(number);
        }
        let name = name_in(text)
            .ok_or_else(|| format!("expected a port's number or name, found {}", quote(text)))?;
        let number = self.named(&name)?;
        self.has_names = true;
        self.labels.entry(number).or_insert(name);
        Ok(number)
    }

    fn named(&mut self, name: &str) -> Result<u32, String> {
        match ports_named(&self.switch, name)[..] {
            [number] => Ok(number),
            [] if self.switch.knows_ports => {
                Err(format!("the list of the switch's ports has no {}", quote(name)))
            }
            [] if self.switch.ports.len() >= limits::PORTS => {
                Err(format!("the switch has over {} ports", limits::PORTS))
            }
            [] => {
                let number = port::FIRST_NAMED + self.switch.ports.len() as u32;
                self.switch
                    .ports
                    .insert(number, PortState { name: name.to_owned(), ..PortState::default() });
                Ok(number)
            }
            _ => Err(format!(
                "several ports have a name that starts with {}; give the port's number",
                quote(cut(name))
            )),
        }
    }

    /// A port of the cable list, once the dumps are read. One that is spelt otherwise than there would silently
    /// count as the edge of the network.
    pub fn cabled(&mut self, text: &str) -> Result<u32, String> {
        let as_number = text.parse::<u32>().ok().filter(|&number| {
            number.to_string() == text && port::widened(number) < port::FIRST_RESERVED
        });
        let as_name = ports_named(&self.switch, text).first().copied();
        let number = match (text, as_number) {
            ("LOCAL", _) => return Ok(port::LOCAL),
            (_, Some(number)) if self.switch.knows_ports => {
                match (self.switch.ports.contains_key(&number), as_name) {
                    (true, Some(other)) if other != number && self.has_names => {
                        return Err("that is one port's number and another's name; dump the flows with --no-names, and give numbers".into());
                    }
                    (true, _) => number,
                    (false, _) => self.named(text)?,
                }
            }
            (_, Some(_)) if self.has_names => {
                return Err(format!("this switch's dump gives ports by name, so {SETTLES}"));
            }
            (_, Some(number)) => number,
            _ if self.switch.knows_ports => self.named(text)?,
            _ if is_number(text) || reserved(text).is_some() => {
                return Err("that is not a port as `ovs-ofctl` prints it".into());
            }
            // With `--names`, a number is left for a port that does not exist, or whose name is cut to another's.
            _ if self.has_numbers
                && (!self.has_names || text.len() >= NAME_BYTES && as_name.is_none()) =>
            {
                return Err(format!(
                    "this switch's dump gives ports by number, so the cable list must too, or {SETTLES}"
                ));
            }
            _ => self.named(text)?,
        };
        self.labels.insert(number, text.to_owned());
        Ok(number)
    }
}
