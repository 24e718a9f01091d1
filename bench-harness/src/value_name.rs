//! The command line's spelling of a value, which also names measurements.

use clap::ValueEnum;

pub fn value_name(value: &impl ValueEnum) -> String {
    value.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}
