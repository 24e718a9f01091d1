//! Whose outputs each file holds.
//!
//! A folder is a *site*, whose files are named after their devices, or it is one device's, which is named after it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use super::drafts::{Drafts, Owner};
use super::names::{self, NAMELESS};
use crate::decode::read_loosely;
use crate::routers::show::is_factory_name;

/// `files` lie at any depth below the folders `tops`, which the user named, or are named directly.
pub(super) fn of_files<'a>(files: &'a [PathBuf], tops: &BTreeSet<&Path>) -> Vec<(&'a Path, Owner)> {
    let mut folders: BTreeMap<&Path, Vec<&Path>> = BTreeMap::new();
    for file in files {
        folders.entry(home(file, tops)).or_default().push(file);
    }
    let mut sites: BTreeSet<&Path> = BTreeSet::new();
    for (&folder, files) in &folders {
        let is_site =
            if tops.contains(folder) { !is_one_device(files) } else { holds_several(files) };
        sites.extend(is_site.then_some(folder));
    }
    // Beside such a site, `south/r3.txt` with the prompt `r3#` is a site too.
    if sites.iter().any(|site| !tops.contains(site)) {
        let others = folders.iter().filter(|(folder, files)| {
            !sites.contains(*folder) && trial(files).named_by_prompt() > 0
        });
        sites.extend(others.map(|(folder, _)| *folder).collect::<Vec<_>>());
    }
    let owner = |file: &Path, folder: &Path| match sites.contains(folder) {
        // An empty folder is listed as a file.
        _ if file.is_dir() => {
            Owner::new(&names::file_name(file), file.parent().unwrap_or(folder), false)
        }
        true => in_site(file, folder),
        false => Owner::new(&names::folder_name(folder), folder.parent().unwrap_or(folder), true),
    };
    files.iter().map(|file| (file.as_path(), owner(file, home(file, tops)))).collect()
}

/// The owner of a file that is a whole input.
pub(super) fn of_lone_file(file: &Path) -> Owner {
    let name = if names::is_output(&names::stem(file)) {
        NAMELESS.into()
    } else {
        names::router_name(file)
    };
    Owner { is_whole_input: true, ..Owner::new(&name, Path::new(""), false) }
}

fn in_site(file: &Path, site: &Path) -> Owner {
    let name = names::file_name(file);
    let original = names::original(&name).map(|name| file.with_file_name(name));
    Owner::new(&names::router_name(original.as_deref().unwrap_or(file)), site, false)
}

/// The folder that a file counts as being in.
fn home<'a>(file: &'a Path, tops: &BTreeSet<&Path>) -> &'a Path {
    let is_home = |folder: &&Path| {
        // Directly below the top, a device may have any name.
        let is_device = folder.parent().is_some_and(|outer| tops.contains(outer))
            && names::is_output(&names::stem(file));
        tops.contains(folder) || !names::is_shelf(folder) || is_device
    };
    file.ancestors().skip(1).find(is_home).unwrap_or(Path::new(""))
}

/// Whether files are named after outputs. One such name may be a router's, and a CSV file names its own devices.
pub(super) fn is_one_device(files: &[impl AsRef<Path>]) -> bool {
    let files = files
        .iter()
        .map(AsRef::as_ref)
        .filter(|file| !file.is_dir() && !names::has_ending(file, "csv"));
    let stems: Vec<String> = files.map(names::stem).collect();
    let parts = stems.iter().filter(|stem| names::is_part(stem)).count();
    stems.iter().any(|stem| names::is_command(stem))
        || parts > 1 && 2 * parts > stems.iter().filter(|stem| !names::is_output(stem)).count()
}

fn holds_several(files: &[&Path]) -> bool {
    let named = files.iter().filter(|file| !names::is_output(&names::stem(file)));
    if named.map(|file| names::router_name(file)).collect::<BTreeSet<_>>().len() < 2 {
        return false;
    }
    let drafts = trial(files);
    let hosts: BTreeSet<&str> = drafts.hostnames().filter(|host| !is_factory_name(host)).collect();
    let folder = files[0].parent().map(names::file_name).unwrap_or_default();
    hosts.len() > 1
        || hosts.is_empty() && drafts.complete() > 1
        || drafts.named_by_prompt() > 0
            && !hosts.contains(&*folder)
            && !is_one_device(files)
            && drafts.hostnames().count() == 1
}

/// Reads files as those of a site. Their faults are reported when they are read in earnest.
fn trial(files: &[&Path]) -> Drafts {
    let mut drafts = Drafts::new(false);
    for file in files.iter().filter(|file| file.is_file() && !names::is_output(&names::stem(file)))
    {
        let _ = read_loosely(file)
            .and_then(|text| drafts.read(&text, file, &in_site(file, Path::new(""))));
    }
    drafts
}
