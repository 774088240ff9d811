//! A node catches up on a long log, whose accounts it follows in turns and so out of order.

use crate::harness::*;
use donar_core::update::{Change, Request};

#[test]
fn a_domain_that_changed_hands_meanwhile_is_served() {
    let mut registrar = Node::prepare("zone_files = 'db.example.test'");
    let cluster = Cluster::of(GEO, |node| {
        node.edit_config(
            "[listen]",
            &format!("resolver = '{}'\n[listen]", registrar.dns),
        )
    });
    let [seller, buyer] = [(); 2].map(|()| Customer::new(&cluster.nodes[0]));
    let proofs = [&seller, &buyer]
        .map(|customer| format!("validate-{} CNAME donar.test.\n", customer.account));
    registrar.write(
        "db.example.test",
        format!(
            "@ 0 SOA ns h 1 1 1 1 0\n NS ns.donar.test.\n{}",
            proofs.concat()
        ),
    );
    registrar.start();
    seller.apply(WWW);
    buyer.apply(&WWW.replace("192.0.2.2", "192.0.2.77"));
    seller.run("validate example.test");
    let late = &cluster.nodes[2];
    let asker = cluster.nodes[2].asker("www.example.test");
    eventually("the seller has it", || asker.ask(LONDON) == 2);

    cluster.partition(&[2]);
    eventually("it is released", || {
        seller
            .command("release example.test")
            .output()
            .unwrap()
            .status
            .success()
    });
    buyer.run("validate example.test");
    std::thread::scope(|scope| {
        for writer in 0..30 {
            let client = seller.client();
            let service = move |n: usize| format!("s{writer}-{n}").parse().unwrap();
            let create = move |n: usize| {
                Request::Change(Change::Create {
                    service: service(n),
                    ttl: 1,
                    http: None,
                })
            };
            scope.spawn(move || {
                for n in 0..100 {
                    let _ = client.send(&create(n));
                }
            });
        }
    });
    let last = seller.apply(&WWW.replace("\"www\"", "'zzz'"));
    cluster.partition(&[]);
    eventually("it has caught up", || late.asker(&last).ask(LONDON) == 2);
    eventually("the buyer has it", || asker.ask(LONDON) == 77);
}
