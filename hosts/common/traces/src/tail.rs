//! Follows a log through rotation and truncation.

use std::fs::File;
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

/// The rest of a longer line is dropped.
const LONGEST_LINE_BYTES: usize = 64 << 10;
const CHUNK_BYTES: usize = 256 << 10;
/// A server writes to a renamed file until it is told to reopen its log.
const LINGER: Duration = Duration::from_secs(60);
/// More than a usual log line, so that it holds a date, which a regrown file will not repeat.
const FINGERPRINT_BYTES: usize = 256;

/// Reads the lines that are added to the file at a path, whichever file that is.
pub struct Tail {
    path: PathBuf,
    current: Reader,
    /// The file that had the path before, and when it was found replaced.
    rotated: Option<(Reader, Instant)>,
}

/// Reads the lines of one open file.
struct Reader {
    file: File,
    offset: u64,
    /// The bytes before the offset. If they change, the file was truncated, even if it has regrown.
    fingerprint: Vec<u8>,
    /// The line that has not ended yet.
    partial: Vec<u8>,
    /// Reading began in the middle of this line, so it is not handed over.
    began_mid_line: bool,
}

impl Tail {
    /// Begins with the lines that the file has already.
    pub fn from_start(path: &Path) -> io::Result<Self> {
        Ok(Self {
            path: path.into(),
            current: Reader::open(path)?,
            rotated: None,
        })
    }

    /// Begins with the next whole line to be written.
    pub fn from_end(path: &Path) -> io::Result<Self> {
        let mut tail = Self::from_start(path)?;
        let reader = &mut tail.current;
        reader.offset = reader.file.metadata()?.len();
        reader.fingerprint = reader.before_offset().unwrap_or_default();
        reader.began_mid_line = reader.fingerprint.last().is_some_and(|last| *last != b'\n');
        Ok(tail)
    }

    /// Hands over each whole line that was written since the last call.
    pub fn read(&mut self, mut take: impl FnMut(&[u8])) -> io::Result<()> {
        if let Some((rotated, since)) = &mut self.rotated {
            rotated.read(&mut take)?;
            if since.elapsed() > LINGER {
                self.rotated = None;
            }
        }
        self.current.read(&mut take)?;
        if self.is_replaced()? {
            let new = Reader::open(&self.path)?;
            let old = std::mem::replace(&mut self.current, new);
            self.rotated = Some((old, Instant::now()));
            self.current.read(&mut take)?;
        }
        Ok(())
    }

    /// Whether the path now names another file than the one being read.
    fn is_replaced(&self) -> io::Result<bool> {
        // Between the rename and the new file there is none, which is no error.
        let Ok(named) = self.path.metadata() else {
            return Ok(false);
        };
        let open = self.current.file.metadata()?;
        Ok(named.dev() != open.dev() || named.ino() != open.ino())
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
            began_mid_line: false,
        })
    }

    /// What the file now holds where the fingerprint was taken.
    fn before_offset(&self) -> io::Result<Vec<u8>> {
        let length = self.offset.min(FINGERPRINT_BYTES as u64);
        let mut bytes = vec![0; length as usize];
        self.file.read_exact_at(&mut bytes, self.offset - length)?;
        Ok(bytes)
    }

    fn is_truncated(&self) -> io::Result<bool> {
        match self.before_offset() {
            Ok(bytes) => Ok(bytes != self.fingerprint),
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(true),
            Err(error) => Err(error),
        }
    }

    fn rewind(&mut self) {
        self.offset = 0;
        self.fingerprint.clear();
        self.partial.clear();
        self.began_mid_line = false;
    }

    fn read(&mut self, take: &mut impl FnMut(&[u8])) -> io::Result<()> {
        if self.is_truncated()? {
            self.rewind();
        }
        // Only up to the present end, so that a fast writer cannot hold up the next report.
        let end = self.file.metadata()?.len();
        let mut buffer = vec![0; CHUNK_BYTES];
        while self.offset < end {
            let length = self.file.read_at(&mut buffer, self.offset)?;
            if length == 0 {
                break;
            }
            let chunk = &buffer[..length];
            self.offset += length as u64;
            self.update_fingerprint(chunk);
            self.split_into_lines(chunk, take);
        }
        Ok(())
    }

    /// Works from what was read, since the file may be truncated at any moment.
    fn update_fingerprint(&mut self, chunk: &[u8]) {
        let newest = &chunk[chunk.len().saturating_sub(FINGERPRINT_BYTES)..];
        self.fingerprint.extend(newest);
        let surplus = self.fingerprint.len().saturating_sub(FINGERPRINT_BYTES);
        self.fingerprint.drain(..surplus);
    }

    /// Hands over each line that ends in the chunk, and keeps the rest for the next.
    fn split_into_lines(&mut self, chunk: &[u8], take: &mut impl FnMut(&[u8])) {
        let mut start = 0;
        for line_end in memchr::memchr_iter(b'\n', chunk) {
            self.append(&chunk[start..line_end]);
            if !self.began_mid_line {
                take(&self.partial);
            }
            self.began_mid_line = false;
            self.partial.clear();
            start = line_end + 1;
        }
        self.append(&chunk[start..]);
    }

    fn append(&mut self, bytes: &[u8]) {
        let room = LONGEST_LINE_BYTES - self.partial.len();
        self.partial
            .extend_from_slice(&bytes[..bytes.len().min(room)]);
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
        let file = tempfile::NamedTempFile::new().unwrap();
        let mut lines = 0;
        std::fs::write(&file, "a long line\n").unwrap();
        let mut tail = Tail::from_start(file.path()).unwrap();
        tail.read(|_| std::fs::write(&file, "").unwrap()).unwrap();
        std::fs::write(&file, "new\n").unwrap();
        tail.read(|_| lines += 1).unwrap();
        assert_eq!(lines, 1);
    }
}
