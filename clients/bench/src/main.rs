//! For `run.py`: the milliseconds that each lookup on standard input takes in Rust.

use std::{env, error::Error, io, time::Instant};

use pirx::client::Config;

fn main() -> Result<(), Box<dyn Error>> {
    let config = env::args().nth(1).ok_or("give a config")?;
    let client = Config::from_json(config)?.builder().build_blocking()?;
    for line in io::stdin().lines() {
        let line = line?;
        let start = Instant::now();
        let lookup = client.get(line.split(' '))?;
        let time = start.elapsed();
        if !lookup
            .records
            .iter()
            .map(|records| records.first()?.get("id"))
            .eq(line.split(' ').map(Some))
        {
            return Err("wrong records".into());
        }
        println!("{}", time.as_secs_f64() * 1e3);
    }
    Ok(())
}
