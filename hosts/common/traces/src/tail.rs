//! Follows a log through rotation and truncation.

use std::fs::File;
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

/// The rest of a longer line is dropped.
const LONGEST_LINE: usize = 64 << 10;
const CHUNK_BYTES: usize = 256 << 10;
/// A server writes to a renamed file until it is told to reopen its log.
const LINGER: Duration = Duration::from_secs(60);
const FINGERPRINT_BYTES: u64 = 256;

pub struct Tail {
    path: PathBuf,
    current: Reader,
    rotated: Option<(Reader, Instant)>,
}

struct Reader {
    file: File,
    offset: u64,
    /// The bytes before the offset. If they change, the file was truncated, even if it has regrown.
    fingerprint: Vec<u8>,
    partial: Vec<u8>,
    /// Reading began in the middle of this line.
    is_cut: bool,
}

impl Tail {
    pub fn from_start(path: &Path) -> io::Result<Self> {
        Ok(Self {
            path: path.into(),
            current: Reader::open(path)?,
            rotated: None,
        })
    }

    pub fn from_end(path: &Path) -> io::Result<Self> {
        let mut tail = Self::from_start(path)?;
        let reader = &mut tail.current;
        reader.offset = reader.file.metadata()?.len();
        reader.fingerprint = reader.before_offset().unwrap_or_default();
        reader.is_cut = reader.fingerprint.last().is_some_and(|last| *last != b'\n');
        Ok(tail)
    }

    /// Hands over each whole line that was written since the last call.
    pub fn read(&mut self, mut take: impl FnMut(&[u8])) -> io::Result<()> {
        let identity = |file: std::fs::Metadata| (file.dev(), file.ino());
        if let Some((rotated, _)) = &mut self.rotated {
            rotated.read(&mut take)?;
        }
        self.rotated.take_if(|(_, since)| since.elapsed() > LINGER);
        self.current.read(&mut take)?;
        // Between the rename and the new file there is none, which is no error.
        if let Ok(named) = self.path.metadata()
            && identity(named) != identity(self.current.file.metadata()?)
        {
            self.rotated = Some((
                std::mem::replace(&mut self.current, Reader::open(&self.path)?),
                Instant::now(),
            ));
            self.current.read(&mut take)?;
        }
        Ok(())
    }

    /// The last line, if it has no line end.
    pub fn finish(self) -> Vec<u8> {
        self.current.partial
    }
}

impl Reader {
    fn open(path: &Path) -> io::Result<Self> {
        if !path.metadata()?.is_file() {
            return Err(io::Error::other("it is not a regular file"));
        }
        Ok(Self {
            file: File::open(path)?,
            offset: 0,
            fingerprint: Vec::new(),
            partial: Vec::new(),
            is_cut: false,
        })
    }

    fn before_offset(&self) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; self.offset.min(FINGERPRINT_BYTES) as usize];
        let start = self.offset - bytes.len() as u64;
        self.file.read_exact_at(&mut bytes, start).map(|()| bytes)
    }

    fn read(&mut self, take: &mut impl FnMut(&[u8])) -> io::Result<()> {
        let is_truncated = match self.before_offset() {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => true,
            bytes => bytes? != self.fingerprint,
        };
        if is_truncated {
            self.fingerprint.clear();
            (self.offset, self.partial, self.is_cut) = (0, Vec::new(), false);
        }
        // Only up to the present end, so that a fast writer cannot hold up the next report.
        let (end, mut chunk) = (self.file.metadata()?.len(), vec![0; CHUNK_BYTES]);
        while self.offset < end {
            let length = self.file.read_at(&mut chunk, self.offset)?;
            if length == 0 {
                break;
            }
            self.offset += length as u64;
            // From what was read, since the file may be truncated at any moment.
            self.fingerprint
                .extend(&chunk[length.saturating_sub(FINGERPRINT_BYTES as usize)..length]);
            self.fingerprint.drain(
                ..self
                    .fingerprint
                    .len()
                    .saturating_sub(FINGERPRINT_BYTES as usize),
            );
            let mut start = 0;
            for stop in memchr::memchr_iter(b'\n', &chunk[..length]) {
                self.append(&chunk[start..stop]);
                if !std::mem::take(&mut self.is_cut) {
                    take(&self.partial);
                }
                self.partial.clear();
                start = stop + 1;
            }
            self.append(&chunk[start..length]);
        }
        Ok(())
    }

    fn append(&mut self, bytes: &[u8]) {
        self.partial
            .extend_from_slice(&bytes[..bytes.len().min(LONGEST_LINE - self.partial.len())]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::io::Write;

    #[test]
    fn each_line_comes_once_through_rotation_and_truncation() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("log");
        let mut first = File::create(&path).unwrap();
        first.write_all(b"old\nhalf").unwrap();
        let mut tail = Tail::from_end(&path).unwrap();
        let mut read = || {
            let mut lines = Vec::new();
            tail.read(|line| {
                lines.push(String::from_utf8_lossy(&line[..line.len().min(9)]).into_owned())
            })
            .unwrap();
            lines.join(" ")
        };
        first.write_all(b" a line\none\ntw").unwrap();
        assert_eq!(read(), "one");
        std::fs::rename(&path, folder.path().join("log.1")).unwrap();
        first.write_all(b"o\n").unwrap();
        assert_eq!(read(), "two");
        std::fs::write(&path, "three\n").unwrap();
        assert_eq!(read(), "three");
        first.write_all(b"late\n").unwrap();
        std::fs::write(&path, format!("regrown\n{}\nend\n", "x".repeat(1 << 20))).unwrap();
        assert_eq!(read(), "late regrown xxxxxxxxx end");
        std::fs::write(&path, "short\n").unwrap();
        assert_eq!(read(), "short");
    }

    #[test]
    fn a_truncation_during_a_read_is_noticed() {
        let (file, mut lines) = (tempfile::NamedTempFile::new().unwrap(), 0);
        std::fs::write(&file, "a long line\n").unwrap();
        let mut tail = Tail::from_start(file.path()).unwrap();
        tail.read(|_| std::fs::write(&file, "").unwrap()).unwrap();
        std::fs::write(&file, "new\n").unwrap();
        tail.read(|_| lines += 1).unwrap();
        assert_eq!(lines, 1);
    }
}
