//! Files that the program writes: never over an input, and never half written.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use same_file::Handle;
use tempfile::NamedTempFile;

/// An output file, which takes its name only once it is complete.
pub struct Destination {
    path: PathBuf,
    sink: Sink,
}

enum Sink {
    Draft(NamedTempFile),
    /// A device or a named pipe, which a rename would destroy.
    Special(File),
}

impl Destination {
    /// Prepares to write `path`, unless that would change one of `inputs`.
    pub fn create<'a>(path: &Path, inputs: impl IntoIterator<Item = &'a PathBuf>) -> Result<Self> {
        let cannot_write = || format!("cannot write {}", path.display());
        if path.exists() && !path.is_file() {
            let file = File::create(path).with_context(cannot_write)?;
            return Ok(Self { path: path.to_owned(), sink: Sink::Special(file) });
        }
        let target = path.canonicalize().or_else(|_| std::path::absolute(path));
        let target = target.with_context(cannot_write)?;
        let folder =
            target.parent().unwrap_or(&target).canonicalize().with_context(cannot_write)?;
        let existing = Handle::from_path(&target).ok();
        for input in inputs {
            if input.is_dir() && input.canonicalize().is_ok_and(|input| input == folder) {
                bail!(
                    "{} is in the input folder {}; write it elsewhere",
                    path.display(),
                    input.display()
                );
            }
            if existing.as_ref().is_some_and(|existing| reads(input, existing)) {
                bail!("{} is also an input; choose another name for the output", path.display());
            }
        }
        let draft = draft_in(&folder, &target).with_context(cannot_write)?;
        Ok(Self { path: target, sink: Sink::Draft(draft) })
    }

    /// Gives the complete file its name.
    pub fn commit(self) -> Result<()> {
        if let Sink::Draft(draft) = self.sink {
            let renamed = draft.persist(&self.path).map_err(|failure| failure.error);
            renamed.with_context(|| format!("cannot write {}", self.path.display()))?;
        }
        Ok(())
    }

    fn file(&mut self) -> &mut File {
        match &mut self.sink {
            Sink::Draft(draft) => draft.as_file_mut(),
            Sink::Special(file) => file,
        }
    }
}

impl Write for Destination {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file().write(bytes).map_err(|error| {
            io::Error::new(error.kind(), format!("cannot write {}: {error}", self.path.display()))
        })
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file().flush()
    }
}

/// Fails if standard output is redirected to one of `inputs`.
pub fn ensure_stdout_is_not<'a>(inputs: impl IntoIterator<Item = &'a PathBuf>) -> Result<()> {
    let is_file = |handle: &Handle| handle.as_file().metadata().is_ok_and(|about| about.is_file());
    if let Some(stdout) = Handle::stdout().ok().filter(is_file)
        && let Some(input) = inputs.into_iter().find(|input| reads(input, &stdout))
    {
        bail!("standard output goes to the input {}; choose another file", input.display());
    }
    Ok(())
}

/// Whether `input` reads `file`, under any name.
fn reads(input: &Path, file: &Handle) -> bool {
    let is_it = |path: &Path| path.is_file() && Handle::from_path(path).is_ok_and(|it| it == *file);
    if input.as_os_str() == "-" {
        return Handle::stdin().is_ok_and(|stdin| stdin == *file);
    }
    is_it(input)
        || fs::read_dir(input).into_iter().flatten().flatten().any(|entry| is_it(&entry.path()))
}

/// A temporary file with the permissions of `target`, or else those of any new file.
fn draft_in(folder: &Path, target: &Path) -> io::Result<NamedTempFile> {
    let create = |path: &Path| File::create_new(path);
    let draft = tempfile::Builder::new().prefix(".deltanet-").make_in(folder, create)?;
    if let Ok(existing) = target.metadata() {
        draft.as_file().set_permissions(existing.permissions())?;
    }
    Ok(draft)
}
