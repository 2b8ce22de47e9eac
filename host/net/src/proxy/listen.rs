//! The proxy's listeners, and its thread.

use std::{
    io,
    net::{self, Ipv4Addr, Ipv6Addr, SocketAddr},
    os::fd::OwnedFd,
    sync::Arc,
    thread::{self, JoinHandle},
    time::Duration,
};

use tokio::{
    io::{AsyncRead, AsyncWrite, copy_bidirectional_with_sizes},
    net::{TcpListener, TcpSocket, TcpStream},
    sync::{OwnedSemaphorePermit, Semaphore, oneshot},
    task, time,
};

use super::{Inside, Shared, http};
use crate::Target;

/// Further connections wait in the kernel's queue. Each takes two descriptors, of the usual 1,024.
const MOST_CONNECTIONS: u32 = 400;
/// For each direction of each connection.
pub(super) const BUFFER: usize = 64 << 10;
const BACKLOG: i32 = 1024;
/// How long what the command has last sent may take to be passed on.
const GRACE: Duration = Duration::from_millis(200);
/// Each looks up a name, or makes a socket.
const MOST_BLOCKING_THREADS: usize = 8;

/// A connection's place among the [`MOST_CONNECTIONS`]. Each task that works for it holds a copy.
pub(super) type Slot = Arc<OwnedSemaphorePermit>;

pub(super) trait Stream: AsyncRead + AsyncWrite + Send + Unpin + 'static {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin + 'static> Stream for T {}

/// What a listener is for.
#[derive(Clone)]
pub(super) enum Door {
    /// The HTTP proxy itself.
    Proxy,
    /// From the sandbox's loopback to this machine's.
    Forward(Target),
    /// From this machine's loopback to a port of the sandbox's.
    Publish(Arc<dyn Inside>, u16),
    /// From this machine's loopback to what is below a path on one server, with its key.
    Gateway(Target, String),
}

/// Dropping this closes every listener and connection.
#[derive(Debug)]
pub struct Running {
    end: Option<oneshot::Sender<()>>,
    thread: Option<JoinHandle<()>>,
}

pub(super) fn start(
    shared: Arc<Shared>,
    port: u16,
    published: Vec<(net::TcpListener, u16)>,
    inside: Arc<dyn Inside>,
) -> io::Result<Running> {
    let mut doors = Vec::new();
    let forwards = shared
        .policy
        .forwarded()
        .into_iter()
        .map(|target| (target.port, Door::Forward(target)));
    for (port, door) in forwards.chain([(port, Door::Proxy)]) {
        let (ipv4, ipv6) = inside.tcp_sockets()?;
        // The sandbox may have no IPv6 loopback, and then no program there expects one.
        if let Some(Ok(listener)) =
            ipv6.map(|socket| listen(socket, (Ipv6Addr::LOCALHOST, port).into()))
        {
            doors.push((listener, door.clone()));
        }
        doors.push((listen(ipv4, (Ipv4Addr::LOCALHOST, port).into())?, door));
    }
    doors.extend(
        published
            .into_iter()
            .map(|(listener, port)| (listener, Door::Publish(inside.clone(), port))),
    );
    serve_all(shared, doors)
}

pub(super) fn serve_all(
    shared: Arc<Shared>,
    doors: Vec<(net::TcpListener, Door)>,
) -> io::Result<Running> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .max_blocking_threads(MOST_BLOCKING_THREADS)
        .build()?;
    let slots = Arc::new(Semaphore::new(MOST_CONNECTIONS as usize));
    for (listener, door) in doors {
        let _context = runtime.enter();
        listener.set_nonblocking(true)?;
        runtime.spawn(accept(
            TcpListener::from_std(listener)?,
            door,
            shared.clone(),
            slots.clone(),
        ));
    }
    let (end, has_ended) = oneshot::channel();
    let thread = thread::Builder::new().spawn(move || {
        runtime.block_on(async {
            let _ = has_ended.await;
            task::yield_now().await;
            let _ = time::timeout(GRACE, slots.acquire_many(MOST_CONNECTIONS)).await;
        });
        runtime.shutdown_background();
    })?;
    Ok(Running {
        end: Some(end),
        thread: Some(thread),
    })
}

fn listen(socket: OwnedFd, address: SocketAddr) -> io::Result<net::TcpListener> {
    rustix::net::bind(&socket, &address)?;
    rustix::net::listen(&socket, BACKLOG)?;
    Ok(socket.into())
}

async fn accept(listener: TcpListener, door: Door, shared: Arc<Shared>, slots: Arc<Semaphore>) {
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            // This process is out of descriptors, until another connection ends.
            time::sleep(Duration::from_millis(50)).await;
            continue;
        };
        let Ok(slot) = slots.clone().acquire_owned().await else {
            return;
        };
        let _ = stream.set_nodelay(true);
        tokio::spawn(serve(stream, door.clone(), shared.clone(), Arc::new(slot)));
    }
}

async fn serve(stream: TcpStream, door: Door, shared: Arc<Shared>, slot: Slot) {
    match door {
        Door::Proxy => http::serve_proxy(stream, shared, slot).await,
        Door::Forward(target) if shared.policy.has_key_for(&target) => {
            http::serve_with_keys(stream, target, shared, slot).await
        }
        Door::Forward(target) => {
            if let Ok(server) = shared.open_tunnel(&target).await {
                join(stream, server.stream).await;
            }
        }
        Door::Gateway(target, path) => {
            http::serve_gateway(stream, target, path, shared, slot).await
        }
        Door::Publish(inside, port) => {
            if let Ok(server) = connect_inside(inside, port).await {
                join(stream, server).await;
            }
        }
    }
}

/// A server that listens on `localhost` may have taken either address.
async fn connect_inside(inside: Arc<dyn Inside>, port: u16) -> io::Result<TcpStream> {
    let (ipv4, ipv6) = task::spawn_blocking(move || inside.tcp_sockets()).await??;
    let connect = async |socket: OwnedFd, address: SocketAddr| {
        let socket = net::TcpStream::from(socket);
        socket.set_nonblocking(true)?;
        socket.set_nodelay(true)?;
        TcpSocket::from_std_stream(socket).connect(address).await
    };
    match (
        connect(ipv4, (Ipv4Addr::LOCALHOST, port).into()).await,
        ipv6,
    ) {
        (Err(_), Some(ipv6)) => connect(ipv6, (Ipv6Addr::LOCALHOST, port).into()).await,
        (connected, _) => connected,
    }
}

/// Passes bytes both ways, until both sides have ended or one fails.
pub(super) async fn join(mut client: impl Stream, mut server: impl Stream) {
    let _ = copy_bidirectional_with_sizes(&mut client, &mut server, BUFFER, BUFFER).await;
}

impl Drop for Running {
    fn drop(&mut self) {
        self.end.take();
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}
