//! The file calls. A request names a descriptor by a slot, and the slot 0 is the first preopened directory.

use core::fmt::Write;

use wasi::{Fd, Filestat};

use crate::{Answer, Line, Words, part_of, read, write_all};

const NOT_OPEN: Fd = 9999;
const FOLLOW: u32 = wasi::LOOKUPFLAGS_SYMLINK_FOLLOW;

pub(crate) struct Slots([Fd; 8]);

impl Default for Slots {
    fn default() -> Self {
        Self(core::array::from_fn(
            |slot| if slot == 0 { 3 } else { NOT_OPEN },
        ))
    }
}

pub(crate) fn serve(call: &str, mut words: Words, slots: &mut Slots, line: &mut Line) -> Answer {
    let slot: usize = words.number();
    let fd = slots.0[slot];
    let other = |words: &mut Words| slots.0[words.number::<usize>()];
    let mut buffer = [0; 1024];
    unsafe {
        if matches!(call, "read" | "write") {
            // The adapter for WASI 0.2 keeps a position for each of the two, until it is told to seek.
            let _ = wasi::fd_seek(fd, 0, wasi::WHENCE_CUR);
        }
        match call {
            // The slot to fill, and then the directory, the path and the flags.
            "open" => {
                let opened = open(other(&mut words), words.text(), words.text())?;
                let _ = wasi::fd_close(fd);
                slots.0[slot] = opened;
                Ok(())
            }
            "hoard" => {
                let path = words.text();
                (0..words.number()).try_for_each(|_: u32| open(fd, path, "r").map(drop))
            }
            "close" => {
                slots.0[slot] = NOT_OPEN;
                wasi::fd_close(fd)
            }
            "read" => {
                let length = read(fd, &mut buffer[..words.number()])?;
                line.add_bytes(&buffer[..length])
            }
            "write" => write_all(fd, words.text().as_bytes()),
            "pwrite" => {
                wasi::fd_pwrite(fd, &part_of(words.text().as_bytes()), words.number()).map(drop)
            }
            "fill" => (0..words.number()).try_for_each(|_: u32| write_all(fd, &[b'x'; 4096])),
            "seek" => {
                let whence = [wasi::WHENCE_SET, wasi::WHENCE_CUR, wasi::WHENCE_END];
                line.add(wasi::fd_seek(
                    fd,
                    words.number(),
                    whence[words.number::<usize>()],
                )?)
            }
            "truncate" => wasi::fd_filestat_set_size(fd, words.number()),
            "fstat" => add_stat(line, wasi::fd_filestat_get(fd)?),
            "ftouch" => wasi::fd_filestat_set_times(fd, 0, words.number(), wasi::FSTFLAGS_MTIM),
            "churn" => churn(fd, words.number(), words.number(), line),
            "list" => list(fd, line),
            "stat" => add_stat(line, wasi::path_filestat_get(fd, FOLLOW, words.text())?),
            "lstat" => add_stat(line, wasi::path_filestat_get(fd, 0, words.text())?),
            "touch" => {
                let path = words.text();
                wasi::path_filestat_set_times(
                    fd,
                    FOLLOW,
                    path,
                    0,
                    words.number(),
                    wasi::FSTFLAGS_MTIM,
                )?;
                line.add(wasi::path_filestat_get(fd, FOLLOW, path)?.mtim)
            }
            "mkdir" => wasi::path_create_directory(fd, words.text()),
            "rmdir" => wasi::path_remove_directory(fd, words.text()),
            "unlink" => wasi::path_unlink_file(fd, words.text()),
            "rename" => wasi::path_rename(fd, words.text(), other(&mut words), words.text()),
            "link" => wasi::path_link(fd, 0, words.text(), other(&mut words), words.text()),
            "symlink" => {
                let path = words.text();
                wasi::path_symlink(words.text(), fd, path)
            }
            "readlink" => {
                let length =
                    wasi::path_readlink(fd, words.text(), buffer.as_mut_ptr(), buffer.len())?;
                line.add_bytes(&buffer[..length])
            }
            _ => panic!(),
        }
    }
}

/// Each letter of `flags` is one: read, write, append, create, exclusive, truncate, directory and no-follow.
fn open(directory: Fd, path: &str, flags: &str) -> Result<Fd, wasi::Errno> {
    let has = |letter| u16::from(flags.contains(letter));
    let open = (has('c') * wasi::OFLAGS_CREAT)
        | (has('x') * wasi::OFLAGS_EXCL)
        | (has('t') * wasi::OFLAGS_TRUNC)
        | (has('d') * wasi::OFLAGS_DIRECTORY);
    let rights = (u64::from(has('r')) * wasi::RIGHTS_FD_READ)
        | (u64::from(has('w')) * wasi::RIGHTS_FD_WRITE);
    let lookup = if flags.contains('n') { 0 } else { FOLLOW };
    unsafe {
        wasi::path_open(
            directory,
            lookup,
            path,
            open,
            rights,
            0,
            has('a') * wasi::FDFLAGS_APPEND,
        )
    }
}

/// Makes, lists, reads and deletes small files. It answers with the bytes of the listings and of the files.
fn churn(top: Fd, directories: u32, files: u32, line: &mut Line) -> Answer {
    let mut name = Line::new();
    let mut each = |count: u32, call: &mut dyn FnMut(&str) -> Answer| {
        for index in 0..directories * count.max(1) {
            name.length = 0;
            let _ = match count {
                0 => write!(name, "d{index}"),
                _ => write!(name, "d{}/file-{}.txt", index / count, index % count),
            };
            call(str::from_utf8(&name.bytes[..name.length]).unwrap())?;
        }
        Ok(())
    };
    // As large as wasi-libc's for a listing.
    let mut buffer = [0; 4096];
    let (mut listed, mut content) = (0, 0);
    unsafe {
        each(0, &mut |path| wasi::path_create_directory(top, path))?;
        each(files, &mut |path| {
            let fd = open(top, path, "wct")?;
            write_all(fd, &[b'x'; 100])?;
            wasi::fd_close(fd)
        })?;
        each(0, &mut |path| {
            let fd = open(top, path, "rd")?;
            listed += wasi::fd_readdir(fd, buffer.as_mut_ptr(), buffer.len(), 0)?;
            wasi::fd_close(fd)
        })?;
        each(files, &mut |path| {
            let fd = open(top, path, "r")?;
            content += read(fd, &mut buffer)?;
            wasi::fd_close(fd)
        })?;
        each(files, &mut |path| wasi::path_unlink_file(top, path))?;
        each(0, &mut |path| wasi::path_remove_directory(top, path))?;
    }
    line.add(listed)?;
    line.add(content)
}

fn add_stat(line: &mut Line, stat: Filestat) -> Answer {
    line.add(stat.filetype.name())?;
    if stat.filetype != wasi::FILETYPE_DIRECTORY {
        line.add(stat.size)?;
        line.add(stat.nlink)?;
    }
    Ok(())
}

/// Its buffer is small, so that entries are cut, and it has to go on from a cookie.
fn list(fd: Fd, line: &mut Line) -> Answer {
    const HEAD: usize = size_of::<wasi::Dirent>();
    let mut buffer = [0; 96];
    let mut cookie = 0;
    loop {
        let length = unsafe { wasi::fd_readdir(fd, buffer.as_mut_ptr(), buffer.len(), cookie) }?;
        let mut rest = &buffer[..length];
        while rest.len() >= HEAD {
            let entry = unsafe { rest.as_ptr().cast::<wasi::Dirent>().read_unaligned() };
            let Some((name, after)) = rest[HEAD..].split_at_checked(entry.d_namlen as usize) else {
                break;
            };
            if !matches!(name, b"." | b"..") {
                line.add_bytes(name)?;
            }
            cookie = entry.d_next;
            rest = after;
        }
        if length < buffer.len() {
            return Ok(());
        }
    }
}
