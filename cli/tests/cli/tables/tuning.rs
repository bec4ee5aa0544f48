//! `pirx build --tune rate`, looked up through real processes.

use crate::support::{Sandbox, has_gpu};

#[test]
fn a_table_tuned_for_rate_is_read_through_one_server_on_each_backend() {
    if !has_gpu() {
        return;
    }
    let sandbox = Sandbox::new();
    let rows: String = (0..30_000).map(|i| format!("k{i},{:040}\n", i * i)).collect();
    sandbox.write("t.csv", format!("key,square\n{rows}"));
    for (out, flags, collude) in [
        ("plain", "--code replica:n=2", 1),
        ("packed", "--code replica:n=3 --collude 2 --compress", 2),
    ] {
        let built =
            sandbox.pirx(&format!("build t.csv --tune rate {flags} --out {out}")).succeeds();
        assert!(built.text().contains("2 parts"), "{built:?}");
        let backend = |server| if server == 0 { "gpu" } else { "cpu" };
        let serve =
            |server| sandbox.serve(&format!("{out}/server-{server} --backend {}", backend(server)));
        let servers: Vec<_> = (0..=collude).map(serve).collect();

        let found = sandbox.get(&servers, "k0 k29999").succeeds().json();
        assert_eq!(found[1]["square"], format!("{:040}", 29_999 * 29_999));
        sandbox.get(&servers, "k30000").exits(1);
        assert_eq!(
            servers[0].metric("pirx_check_failures") + servers[0].metric("pirx_device_failures"),
            0.0
        );
    }
}
