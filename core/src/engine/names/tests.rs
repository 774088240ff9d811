use super::*;
use crate::engine::testing::{account, service_id};
use crate::snapshot::minimal_zone;

fn zone(apex: &str) -> Zone {
    minimal_zone(&Key::from_text(apex), &[]).unwrap()
}

fn names() -> AccountNames {
    let mut names = AccountNames::new("lb.test".parse().unwrap());
    let _ = names.set_operator_zones(vec![zone("lb.test")]);
    names
}

fn owning(domain: &str) -> StoredAccount {
    StoredAccount {
        domains: [(domain.parse().unwrap(), None)].into(),
        ..Default::default()
    }
}

fn import(names: &mut AccountNames, owner: u8, zone: Zone) -> Renamed {
    let apex = zone.apex().clone();
    names.follow_zone(account(owner), &apex, Some(Arc::new(zone)))
}

fn answers_at(names: &AccountNames, name: &str) -> bool {
    names.keys_of(&service_id()).contains(&Key::from_text(name))
}

fn owner_at(names: &AccountNames, apex: &str) -> Option<AccountId> {
    names.served().at(Key::from_text(apex).bytes())?.owner
}

#[test]
fn www_answers_at_a_domains_apex_unless_the_operator_has_a_zone_there() {
    let mut names = names();
    let _ = names.follow(account(1), owning("shop.test"));
    assert!(answers_at(&names, "www.shop.test") && answers_at(&names, "shop.test"));
    assert_eq!(owner_at(&names, "shop.test"), Some(account(1)));
    let renamed = names.set_operator_zones(vec![zone("lb.test"), zone("eu.shop.test")]);
    assert_eq!(renamed.accounts, [account(1)].into());
    assert_eq!(names.keys_of(&service_id()).len(), 1);
    assert_eq!(owner_at(&names, "shop.test"), None);
}

#[test]
fn a_domain_leaves_its_last_owner_as_soon_as_the_next_has_it() {
    let mut names = names();
    let _ = names.follow(account(1), owning("shop.test"));
    let renamed = names.follow(account(2), owning("eu.shop.test"));
    assert_eq!(renamed.accounts, [account(1), account(2)].into());
    assert!(!answers_at(&names, "www.shop.test"));
    assert_eq!(owner_at(&names, "shop.test"), None);
}

#[test]
fn a_zone_takes_the_place_of_its_domain_until_it_is_removed() {
    let mut names = names();
    let _ = names.follow(account(1), owning("shop.test"));
    assert!(
        import(&mut names, 1, zone("other.test"))
            .accounts
            .is_empty()
    );
    let renamed = import(&mut names, 1, zone("shop.test"));
    assert_eq!(renamed.accounts, [account(1)].into());
    assert_eq!(names.keys_of(&service_id()).len(), 1);
    let renamed = names.follow_zone(account(1), &Key::from_text("shop.test"), None);
    assert_eq!(renamed.accounts, [account(1)].into());
    assert!(answers_at(&names, "www.shop.test"));
    assert_eq!(owner_at(&names, "shop.test"), Some(account(1)));
}

#[test]
fn a_zone_that_has_changed_hands_outlasts_its_last_owners_turn() {
    let mut names = names();
    let _ = import(&mut names, 1, zone("shop.test"));
    let _ = import(&mut names, 2, zone("shop.test"));
    let _ = names.follow_zone(account(1), &Key::from_text("shop.test"), None);
    assert_eq!(owner_at(&names, "shop.test"), Some(account(2)));
}

#[test]
fn a_name_is_served_only_in_its_accounts_zone_and_above_any_cut() {
    const NAME: &str = "a.b.c.shop.test";
    let mut names = names();
    let _ = names.follow_service(&service_id(), &[NAME.parse().unwrap()]);
    assert!(!answers_at(&names, NAME));
    let with = |name: &str, kind: u16| {
        let mut zone = zone("shop.test");
        zone.add(&Key::from_text(name), kind, 60, vec![0]).unwrap();
        zone
    };
    for (owner, zone, is_served, has_changed) in [
        (1, zone("shop.test"), true, true),
        (1, with("other.shop.test", kind::NS), true, false),
        (1, with("c.shop.test", kind::NS), false, true),
        (1, with(NAME, kind::NS), false, false),
        (1, with(NAME, kind::DNAME), true, true),
        (1, with("shop.test", kind::DNAME), false, true),
        (1, zone("b.c.shop.test"), true, true),
        (2, zone("b.c.shop.test"), false, true),
    ] {
        let renamed = import(&mut names, owner, zone);
        assert_eq!(answers_at(&names, NAME), is_served);
        assert_eq!(renamed.services.contains(&service_id()), has_changed);
    }
    assert!(names.served().non_terminals.is_empty());
}

#[test]
fn an_accounts_zone_gives_way_to_the_operators_above_it() {
    let mut names = names();
    let _ = import(&mut names, 1, zone("eu.shop.test"));
    let _ = names.set_operator_zones(vec![zone("shop.test")]);
    assert_eq!(owner_at(&names, "eu.shop.test"), None);
    let _ = names.set_operator_zones(Vec::new());
    assert_eq!(owner_at(&names, "eu.shop.test"), Some(account(1)));
}
