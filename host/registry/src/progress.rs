use std::io::{self, Read};

/// Is told how far a download or an upload has come. Only one is under way at a time.
pub trait Progress {
    /// A transfer begins. `total` is its size in bytes, if that is known.
    fn start(&self, title: &str, total: Option<u64>);
    /// So many more bytes have been transferred.
    fn advance(&self, bytes: u64);
    /// The transfer has ended, well or badly.
    fn finish(&self);
}

/// A reader that reports what passes through it as one transfer.
pub(crate) struct Reported<'a, R> {
    reader: R,
    progress: &'a dyn Progress,
}

impl<'a, R> Reported<'a, R> {
    pub(crate) fn new(
        reader: R,
        progress: &'a dyn Progress,
        title: &str,
        total: Option<u64>,
    ) -> Self {
        progress.start(title, total);
        Self { reader, progress }
    }
}

impl<R: Read> Read for Reported<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.reader.read(buffer)?;
        self.progress.advance(length as u64);
        Ok(length)
    }
}

impl<R> Drop for Reported<'_, R> {
    fn drop(&mut self) {
        self.progress.finish();
    }
}
