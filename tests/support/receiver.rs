//! A mock OTLP receiver on loopback, which follows a script of answers so that tests can make it
//! misbehave.

#![allow(dead_code, reason = "each test program uses some of it")]

use std::{
    collections::VecDeque,
    io::{BufRead, BufReader, Read, Write},
    net::{TcpListener, TcpStream},
    sync::{Arc, Mutex},
    thread,
};

use opentelemetry_proto::tonic::{
    collector::metrics::v1::ExportMetricsServiceRequest, metrics::v1::metric::Data,
};
use prost::Message;

#[derive(Clone)]
pub enum Answer {
    Take,
    /// Replies with a status, extra header lines and a body. The request counts as accepted if the
    /// status is 200.
    Reply(u16, String, Vec<u8>),
    Hang,
    Reset,
}

pub fn status(code: u16) -> Answer {
    Answer::Reply(code, String::new(), Vec::new())
}

#[derive(Clone)]
pub struct Received {
    /// The request line and the headers, in lower case.
    pub head: String,
    /// The body, decompressed if it was gzipped.
    pub body: Vec<u8>,
    pub was_taken: bool,
}

#[derive(Clone)]
pub struct Receiver {
    pub port: u16,
    /// The answers to the next requests. Once the script is empty, every request is accepted.
    script: Arc<Mutex<VecDeque<Answer>>>,
    received: Arc<Mutex<Vec<Received>>>,
}

impl Receiver {
    pub fn start(script: impl IntoIterator<Item = Answer>) -> Self {
        Self::on(TcpListener::bind("127.0.0.1:0").unwrap(), script)
    }

    pub fn on(listener: TcpListener, script: impl IntoIterator<Item = Answer>) -> Self {
        let script = Arc::new(Mutex::new(script.into_iter().collect()));
        let receiver =
            Self { port: listener.local_addr().unwrap().port(), script, received: Arc::default() };
        let serving = receiver.clone();
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let serving = serving.clone();
                thread::spawn(move || serving.serve(BufReader::new(stream)));
            }
        });
        receiver
    }

    pub fn url(&self) -> String {
        format!("http://127.0.0.1:{}/v1/metrics", self.port)
    }

    pub fn is_through_script(&self) -> bool {
        self.script.lock().unwrap().is_empty()
    }

    pub fn received(&self) -> Vec<Received> {
        self.received.lock().unwrap().clone()
    }

    pub fn taken(&self) -> Vec<Vec<u8>> {
        self.received()
            .into_iter()
            .filter(|request| request.was_taken)
            .map(|request| request.body)
            .collect()
    }

    /// The data of the metric `name` from all accepted requests.
    pub fn data(&self, name: &str) -> Vec<Data> {
        let requests = self.taken().into_iter();
        let requests = requests.map(|body| ExportMetricsServiceRequest::decode(&*body).unwrap());
        let scopes =
            requests.flat_map(|one| one.resource_metrics).flat_map(|one| one.scope_metrics);
        let named = scopes.flat_map(|one| one.metrics).filter(|metric| metric.name == name);
        named.filter_map(|metric| metric.data).collect()
    }

    fn serve(&self, mut stream: BufReader<TcpStream>) -> Option<()> {
        let lines =
            stream.by_ref().lines().map_while(|line| line.ok().filter(|line| !line.is_empty()));
        let head = lines.collect::<Vec<_>>().join("\n").to_lowercase();
        let mut body = vec![
            0;
            head.lines()
                .find_map(|line| line.strip_prefix("content-length: "))?
                .parse()
                .ok()?
        ];
        stream.read_exact(&mut body).ok()?;
        if head.contains("content-encoding: gzip") {
            let packed = std::mem::take(&mut body);
            flate2::read::GzDecoder::new(&packed[..]).read_to_end(&mut body).ok()?;
        }

        let answer = self.script.lock().unwrap().pop_front().unwrap_or(Answer::Take);
        let was_taken = matches!(answer, Answer::Take | Answer::Reply(200, ..));
        self.received.lock().unwrap().push(Received { head, body, was_taken });
        let (code, headers, body) = match answer {
            Answer::Take => (200, String::new(), Vec::new()),
            Answer::Reply(code, headers, body) => (code, headers, body),
            Answer::Hang => return stream.read(&mut [0]).ok().map(drop),
            Answer::Reset => return None,
        };
        let head = format!(
            "HTTP/1.1 {code} X\r\nConnection: close\r\nContent-Length: {}\r\n{headers}\r\n",
            body.len()
        );
        stream.get_mut().write_all(&[head.as_bytes(), &body].concat()).ok()?;
        stream.get_mut().flush().ok()
    }
}
