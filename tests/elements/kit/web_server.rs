//! A static web server on loopback, whose speed depends on what is asked for.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::time::Duration;

/// Serves `root` until the tests end, and returns its URL. `speed` gives the bit/s for a path.
pub fn serve(root: PathBuf, speed: impl Fn(&str) -> u64 + Copy + Send + 'static) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let root = root.clone();
            // A player that seeks hangs up.
            std::thread::spawn(move || answer(client, &root, speed).ok());
        }
    });
    url
}

fn answer(mut client: TcpStream, root: &Path, speed: impl Fn(&str) -> u64) -> std::io::Result<()> {
    let lines = BufReader::new(&client).lines().map_while(Result::ok);
    let request: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
    let path = request.first().and_then(|line| line.split(' ').nth(1)).unwrap_or("/");
    let body = std::fs::read(root.join(&path[1..]))?;
    let length = body.len();
    write!(client, "HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: {length}\r\n\r\n")?;
    for piece in body.chunks(4000) {
        std::thread::sleep(Duration::from_micros(piece.len() as u64 * 8_000_000 / speed(path)));
        client.write_all(piece)?;
    }
    Ok(())
}
