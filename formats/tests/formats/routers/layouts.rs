//! One network, laid out and packed in many ways.

use std::fs;
use std::io::{Cursor, Write};
use std::path::{Path, PathBuf};

use deltanet_formats::{Content, Error, Format, Input, Options};

use super::folder::{OVS_EXAMPLE, import};
use super::logs::ios;
use crate::reading::{gzip, zstd};

fn parts(log: &str, host: &str) -> [String; 2] {
    let mut answers = log.split(host).filter_map(|turn| Some(turn.split_once('\n')?.1.to_owned()));
    [(); 2].map(|()| answers.next().unwrap())
}

#[test]
fn sites_and_shelves_at_any_depth_give_the_same_network() {
    let (a, b) = (ios("a", 1, 2), ios("b", 2, 1));
    let ([a_routes, a_ports], [b_routes, b_ports]) = (parts(&a, "a#"), parts(&b, "b#"));
    let bare = [a_routes.clone() + &a_ports, b_routes.clone() + &b_ports];
    let flat = import(&[("a.txt", &a), ("b.txt", &b)]).unwrap().rules();
    for files in [
        &[("north/a.txt", &a), ("north/b.txt", &b)][..],
        &[("north/a.txt", &bare[0]), ("north/b.txt", &bare[1])],
        &[
            ("eu/north/a/1.txt", &a_routes),
            ("eu/north/a/2.txt", &a_ports),
            ("us/b/logs/today.log", &b),
        ],
        &[
            ("routes/a.txt", &a_routes),
            ("routes/b.txt", &b_routes),
            ("interfaces/a.txt", &a_ports),
            ("interfaces/b.txt", &b_ports),
        ],
        &[("all.log", &(a.replace("a#show", "me@jump:~$ ssh a show").replace("a#\n", "") + &b))],
    ] {
        assert_eq!(import(files).unwrap().exact().rules(), flat, "{}", files[0].0);
    }
}

#[test]
fn namesakes_in_two_sites_stay_apart() {
    let net = import(&[("north/r/log.txt", ios("r", 1, 2)), ("south/r/log.txt", ios("r", 2, 1))]);
    assert_eq!(net.unwrap().exact().next("north/r", "10.70.0.1"), "south/r");
}

fn write(folder: &Path, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
    let path = folder.join(name);
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(&path, content).unwrap();
    path
}

fn devices(input: Result<Input, Error>) -> Vec<String> {
    input.unwrap().devices().names().map(str::to_owned).collect()
}

#[test]
fn a_log_or_one_devices_folder_is_an_input_and_several_are_one_network() {
    let (folder, options) = (tempfile::tempdir().unwrap(), Options::new());
    let log = write(folder.path(), "paste.txt", format!("Welcome!\n\n{}", ios("a", 1, 2)));
    let [routes, ports] = parts(&ios("b", 2, 1), "b#");
    write(folder.path(), "b/show_ip_route.txt", routes);
    write(folder.path(), "b/show_interfaces.txt", ports);
    let paths = [log, folder.path().join("b")];
    assert_eq!(paths.each_ref().map(Content::of), [Content::Routers; 2]);
    assert_eq!(paths.each_ref().map(|path| devices(Input::open(path, &options))), [["a"], ["b"]]);
    let mut network = deltanet_engine::Network::new();
    for chunk in Input::open_all(&paths, &options).unwrap() {
        network.apply_batch(chunk.unwrap().batch(), deltanet_engine::Check::Skip);
    }
    assert_eq!(network.loops().len(), 1);
    assert_eq!(
        Content::of(write(folder.path(), "rules", "# ip route\n10.0.0.0/8,a,b\n")),
        Content::Text
    );
}

/// The names are written as they are, which `tar` itself would refuse.
fn tar(files: &[(&str, &str)]) -> Vec<u8> {
    let mut tar = tar::Builder::new(Vec::new());
    for (name, text) in files {
        let mut header = tar::Header::new_gnu();
        header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
        header.set_size(text.len() as u64);
        if name.ends_with("link") {
            header.set_entry_type(tar::EntryType::Symlink);
        }
        header.set_cksum();
        tar.append(&header, text.as_bytes()).unwrap();
    }
    tar.into_inner().unwrap()
}

fn zip(files: &[(&str, &str)]) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, text) in files {
        zip.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        zip.write_all(text.as_bytes()).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

fn open_packed(bytes: Vec<u8>) -> Result<Input, Error> {
    let folder = tempfile::tempdir().unwrap();
    Input::open(write(folder.path(), "packed", bytes), &Options::new())
}

#[test]
fn an_archive_is_read_as_its_folder_and_messages_name_the_entry() {
    let (a, b) = (ios("a", 1, 2), ios("b", 2, 1));
    let damaged = b.replace("/16", "/61");
    type Packer = fn(&[(&str, &str)]) -> Vec<u8>;
    let packers: [Packer; 4] = [zip, tar, |files| gzip(tar(files)), |files| zstd(tar(files))];
    for pack in packers {
        let files = [("./lab/a.txt", &*a), ("lab/b.txt", &b), ("__MACOSX/lab/._a.txt", "\0")];
        assert_eq!(devices(open_packed(pack(&files))), ["a", "b"]);
        assert_eq!(open_packed(pack(&OVS_EXAMPLE)).unwrap().format(), Format::Ovs);
        let error = open_packed(pack(&[files[0], ("lab/b.txt", &damaged)])).unwrap_err();
        assert!(error.place().to_string().ends_with("/packed/lab/b.txt:8"), "{error}");
        let whole = pack(&files);
        let cut = open_packed(whole[..whole.len() * 2 / 3].to_vec());
        assert!(cut.and_then(|input| input.collect::<Result<Vec<_>, _>>()).is_err());
    }
}

#[test]
fn no_entry_gets_out_of_an_archive() {
    let outside = tempfile::tempdir().unwrap();
    let target = outside.path().join("x");
    for (name, cause) in
        [("a/../../x", "outside"), (target.to_str().unwrap(), "outside"), ("link", "is a link")]
    {
        let error = open_packed(tar(&[(name, "")])).unwrap_err();
        assert!(error.message().contains(cause), "{error}");
    }
    assert!(open_packed(zip(&[("..\\x", "")])).unwrap_err().message().contains("outside"));
    assert!(open_packed(tar(&[("a", ""), ("a", "")])).unwrap_err().message().contains("twice"));
    assert!(!target.exists());
}
