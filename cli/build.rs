//! Sets `cfg(has_data)` when the public data sets are at hand, so that their tests run.

fn main() {
    println!("cargo::rerun-if-env-changed=DELTANET_DATA");
    if std::env::var_os("DELTANET_DATA").is_some_and(|folder| !folder.is_empty()) {
        println!("cargo::rustc-cfg=has_data");
    }
}
