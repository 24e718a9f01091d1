//! Unpacks a zip or a tar archive, which may be compressed.

use std::fs::{self, File};
use std::io::{self, BufReader, ErrorKind, Read};
use std::path::{Path, PathBuf};

use super::scratch::Scratch;
use super::{folder, stream};
use crate::error::{Error, Place, quote};
use crate::limits;

/// Enough of a file's start to tell.
const HEAD_BYTES: u64 = 512;

#[derive(Clone, Copy)]
enum Kind {
    Zip,
    Tar,
}

fn kind(stored: stream::Stream) -> Option<Kind> {
    let (start, stored) = stream::peek(stored).ok()?;
    if start == b"PK\x03\x04" {
        return Some(Kind::Zip);
    }
    let mut head = Vec::new();
    stream::decompress(stored).ok()?.take(HEAD_BYTES).read_to_end(&mut head).ok()?;
    matches!(head.get(257..263)?, b"ustar\0" | b"ustar ")
        .then_some(Kind::Tar)
        .filter(|_| head.contains(&0))
}

fn kind_of(path: &Path) -> Option<Kind> {
    kind(Box::new(path.is_file().then(|| File::open(path).ok())??))
}

pub(crate) fn is_archive(path: &Path) -> bool {
    kind_of(path).is_some()
}

/// Whether these first bytes, as stored, are those of an archive.
pub(crate) fn starts_archive(stored: &[u8]) -> bool {
    kind(Box::new(io::Cursor::new(stored.to_vec()))).is_some()
}

/// The unpacked archive, and in it the folder or the one file that was packed.
pub(crate) fn unpack(path: &Path) -> Result<(Scratch, PathBuf), Error> {
    unpack_at_most(path, limits::ARCHIVE_BYTES as u64)
}

fn unpack_at_most(path: &Path, limit: u64) -> Result<(Scratch, PathBuf), Error> {
    let place = Place::of(path);
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let name = folder::uncompressed(&name);
    let stem = [".zip", ".tar", ".tgz"].iter().find_map(|ending| name.strip_suffix(ending));
    let stem = stem.filter(|stem| !stem.trim_matches('.').is_empty()).unwrap_or(name);
    let scratch = Scratch::new(stem, place.file()).map_err(|error| place.io(&error))?;
    let mut target = Target { place: &place, root: scratch.path(), limit, bytes: 0, entries: 0 };
    let file = fs::create_dir(target.root).and_then(|()| File::open(path));
    let file = file.map_err(|error| place.io(&error))?;
    match kind_of(path) {
        Some(Kind::Zip) => target.zip(file)?,
        _ => target.tar(file)?,
    }
    if target.root.join("[Content_Types].xml").exists() || target.root.join("mimetype").exists() {
        return Err(
            place.invalid("the file is a workbook or a document; save it as CSV or as text")
        );
    }
    let mut inner = scratch.path().to_owned();
    // A file in a folder of its own may be named by that folder.
    while let [only] = &folder::files(&inner)?[..]
        && (only.is_dir() || inner == scratch.path())
    {
        inner.clone_from(only);
        if inner.is_file() {
            break;
        }
    }
    Ok((scratch, inner))
}

struct Target<'a> {
    place: &'a Place,
    root: &'a Path,
    limit: u64,
    bytes: u64,
    entries: usize,
}

/// What an entry is. Links are never made, so no later entry can be written through one.
enum Entry<'a> {
    File(&'a mut dyn Read),
    Folder,
    Other,
}

impl Target<'_> {
    fn damaged(&self, kind: &str, error: &dyn std::fmt::Display) -> Error {
        self.place.invalid(format!("the {kind} archive cannot be unpacked: {error}"))
    }

    fn zip(&mut self, file: File) -> Result<(), Error> {
        let mut zip = zip::ZipArchive::new(BufReader::new(file))
            .map_err(|error| self.damaged("zip", &error))?;
        for index in 0..zip.len() {
            let mut entry = zip.by_index(index).map_err(|error| self.damaged("zip", &error))?;
            let name =
                entry.name().map_err(|error| self.damaged("zip", &error))?.replace('\\', "/");
            let (is_folder, is_link) = (entry.is_dir(), entry.is_symlink());
            let kind = if is_folder {
                Entry::Folder
            } else if is_link {
                Entry::Other
            } else {
                Entry::File(&mut entry)
            };
            self.add(Path::new(&name), kind)?;
        }
        Ok(())
    }

    fn tar(&mut self, file: File) -> Result<(), Error> {
        let stream = stream::decompress(Box::new(file)).map_err(|error| self.place.io(&error))?;
        // Headers count too: a long name is held in memory.
        let mut tar =
            tar::Archive::new(stream.take(self.limit.saturating_add(self.limit / 8 + (64 << 10))));
        for entry in tar.entries().map_err(|error| self.damaged("tar", &error))? {
            let mut entry = entry.map_err(|error| self.damaged("tar", &error))?;
            let name = entry.path().map_err(|error| self.damaged("tar", &error))?.into_owned();
            let kind = entry.header().entry_type();
            if kind.is_file() || kind.is_gnu_sparse() {
                self.add(&name, Entry::File(&mut entry))?;
            } else if !kind.is_pax_global_extensions() {
                self.add(&name, if kind.is_dir() { Entry::Folder } else { Entry::Other })?;
            }
        }
        // A whole archive ends with two empty blocks, of which one is left. Reading on checks a compressor's sum.
        let mut rest = tar.into_inner();
        match io::copy(&mut rest, &mut io::sink()) {
            _ if rest.limit() == 0 => Err(self.too_large()),
            Ok(0) => Err(self.damaged("tar", &"it is cut off")),
            other => other.map(drop).map_err(|error| self.damaged("tar", &error)),
        }
    }

    fn too_large(&self) -> Error {
        self.place.limit(format!("the archive unpacks to over {} bytes", self.limit))
    }

    fn add(&mut self, name: &Path, entry: Entry<'_>) -> Result<(), Error> {
        use std::path::Component::{CurDir, Normal};
        let refuse = |cause: &str| {
            self.place.invalid(format!("the entry {} {cause}", quote(&name.to_string_lossy())))
        };
        if !name.components().all(|part| matches!(part, Normal(_) | CurDir)) {
            return Err(refuse("lies outside the archive's folder"));
        }
        let depth = name.components().count();
        self.entries += depth.max(1);
        if self.entries > limits::FILES || depth > limits::NESTING {
            let (files, depth) = (limits::FILES, limits::NESTING);
            return Err(self.place.limit(format!(
                "the archive has over {files} entries, or nests over {depth} deep"
            )));
        }
        // What desktops and editors leave behind is left out of a folder too.
        let is_litter = name.components().any(|part| matches!(part, Normal(own) if own == "__MACOSX" || own.as_encoded_bytes().starts_with(b".")));
        let path = self.root.join(name);
        let written = match entry {
            Entry::File(content) => {
                let mut content = content.take(self.limit - self.bytes + 1);
                if is_litter {
                    io::copy(&mut content, &mut io::sink())
                } else {
                    write(&path, &mut content)
                }
            }
            _ if is_litter => Ok(0),
            Entry::Folder => fs::create_dir_all(path.components().as_path()).map(|()| 0),
            Entry::Other => {
                return Err(refuse("is a link or a special file; pack what it stands for"));
            }
        };
        self.bytes += written.map_err(|error| match error.kind() {
            ErrorKind::AlreadyExists => refuse("is there twice"),
            _ => refuse(&format!("cannot be unpacked: {error}")),
        })?;
        if self.bytes > self.limit { Err(self.too_large()) } else { Ok(()) }
    }
}

fn write(path: &Path, content: &mut dyn Read) -> io::Result<u64> {
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    io::copy(content, &mut File::create_new(path)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unpacking_stops_at_the_limit_and_leaves_nothing_behind() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let mut tar = tar::Builder::new(file.reopen().unwrap());
        for name in ["a", "b"] {
            let mut header = tar::Header::new_gnu();
            header.set_size(600);
            tar.append_data(&mut header, name, &[b'x'; 600][..]).unwrap();
        }
        tar.finish().unwrap();
        let error = unpack_at_most(file.path(), 1199).map(drop).unwrap_err();
        assert_eq!(error.kind(), crate::ErrorKind::Limit);
        let (scratch, folder) = unpack_at_most(file.path(), 1200).unwrap();
        assert!(folder.join("b").is_file());
        drop(scratch);
        assert!(!folder.exists());
    }
}
