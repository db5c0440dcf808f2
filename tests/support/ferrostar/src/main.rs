//! Reads an OSRM reply from standard input with Ferrostar's own parser, and prints the routes as Ferrostar holds them.

use ferrostar::routing_adapters::{osrm::OsrmResponseParser, RouteResponseParser};
use std::io::Read;

fn main() {
    let mut reply = Vec::new();
    std::io::stdin().read_to_end(&mut reply).expect("standard input");
    match OsrmResponseParser::new(6).parse_response(reply) {
        Ok(routes) => println!("{}", serde_json::to_string(&routes).expect("routes as JSON")),
        Err(error) => {
            eprintln!("{error}");
            std::process::exit(1);
        }
    }
}
