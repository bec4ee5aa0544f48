//! A private lookup through networks that mix each server's packets linearly.

use pirx::{
    code::Code,
    engine::{Device, Engine, Verify},
    field::Field,
    input::{Input, Options},
    matrix::Matrix,
    scheme::CodedNetwork,
    store::{Build, Share},
};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (field, folder) = (Field::default(), tempfile::tempdir()?);
    let code = Code::new("mrlrc:groups=4,r=2,delta=2,k=3", &field)?;
    let table = Input::from_reader(
        "metals.csv",
        &b"symbol,name\nFe,iron\nAu,gold\n"[..],
        &Options::default(),
    )?;
    let manifest = Build::new(table, folder.path()).code(code.clone()).run()?.manifest;
    let load = |server| {
        let rows =
            Share::open(folder.path().join(format!("server-{server}")))?.parts()[0].load()?;
        Ok(Engine::new(rows, &Device::best(), Verify::Digest))
    };
    let servers = (0..code.servers()).map(load).collect::<pirx::Result<Vec<_>>>()?;

    // Of a server's two replies a and b, what arrives is a + b, and b.
    let transfers = vec![Matrix::from_rows(&field, &[[1u8, 0], [1, 1]])?; servers.len()];
    let records = manifest.records_from("Au", |wanted| {
        let network = CodedNetwork::new(&code, &transfers, 1, wanted.words, wanted.row_bytes)?;
        network.retrieve(wanted.block, |server, packets| {
            let (engine, form) = (&servers[server], network.form());
            let length = form.query_bytes(&field, engine.rows().count());
            let reply =
                |packet: &[u8]| engine.multiply(form, &Vec::from_iter(packet.chunks(length)));
            let (a, b) = (reply(&packets[0])?, reply(&packets[1])?);
            Ok(vec![a.iter().zip(&b).map(|(a, b)| a ^ b).collect(), b])
        })
    })?;
    println!("{:?}", records[0].get("name"));
    Ok(())
}
