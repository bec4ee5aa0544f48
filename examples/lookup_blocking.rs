//! A private lookup without an async runtime: `cargo run --example lookup_blocking -- KEY URL...`

use pirx::client::Client;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut args = std::env::args().skip(1);
    let key = args.next().ok_or("give a key, then the address of each server")?;
    let client = Client::builder(args).collude(1).build_blocking()?;
    for record in &client.get([key])?.records[0] {
        println!("{record:?}");
    }
    Ok(())
}
