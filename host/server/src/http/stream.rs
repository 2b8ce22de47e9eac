//! A download as the body of an answer.

use std::{
    io,
    pin::Pin,
    task::{Context, Poll},
    time::Duration,
};

use axum::body::{Body, Bytes};
use hyper::body::Frame;
use tokio::{runtime::Handle, sync::mpsc, task, time::timeout};

use crate::{load::Slot, worker::Download};

/// While the client takes nothing, this is how often to look whether a deletion is waiting.
const TICK: Duration = Duration::from_millis(100);

/// `None` marks the end. Without that the connection is cut, so that no client takes a part for the whole.
struct Pieces(mpsc::Receiver<Option<Vec<u8>>>);

pub(super) fn body(download: Download, slot: Option<Slot>) -> Body {
    let (sender, receiver) = mpsc::channel(4);
    task::spawn_blocking(move || {
        let _slot = slot;
        pass_on(download, &sender);
    });
    Body::new(Pieces(receiver))
}

fn pass_on(mut download: Download, sender: &mpsc::Sender<Option<Vec<u8>>>) {
    while !download.has_to_stop() {
        let room = Handle::current().block_on(async { timeout(TICK, sender.reserve()).await });
        let room = match room {
            Ok(Ok(room)) => room,
            Ok(Err(_client_has_left)) => return,
            Err(_no_room_yet) => continue,
        };
        match download.next_piece() {
            Ok(Some(bytes)) => room.send(Some(bytes)),
            Ok(None) => {
                // The client may delete the worktree as soon as it has heard of the end.
                drop(download);
                return room.send(None);
            }
            Err(error) => return log::warn!("a download broke off: {error}"),
        }
    }
}

impl hyper::body::Body for Pieces {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        self.0.poll_recv(context).map(|received| match received {
            Some(piece) => piece.map(|bytes| Ok(Frame::data(bytes.into()))),
            None => Some(Err(io::ErrorKind::UnexpectedEof.into())),
        })
    }
}
