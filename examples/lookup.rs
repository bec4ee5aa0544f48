//! A private lookup from async code: `cargo run --example lookup -- KEY URL...`

use pirx::client::Client;

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut args = std::env::args().skip(1);
    let key = args.next().ok_or("give a key, then the address of each server")?;
    let client = Client::builder(args).collude(1).build()?;
    for record in &client.get([key]).await?.records[0] {
        println!("{record:?}");
    }
    Ok(())
}
