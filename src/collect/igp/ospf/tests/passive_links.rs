//! Tests of TE links that have only a stub network in the Router-LSA.

use super::*;

const STUB_ONLY: &str = "00000001 c6336400 fffffffc 03 00 000a";
/// A Link TLV from 198.51.100.1 to router 9.
const TE_LINK: &str = "00020018 00010001 01000000 00020004 0aff0009 00030004 c6336401";
const LINK_ID: &str = "10.255.0.1_10.255.0.9_198.51.100.1";

fn with_passive_link() -> Harness<RouterModel> {
    let mut lab = synced(0, false);
    let te = LsaKey { router: id(1), kind: 10, id: 1 << 24 };
    lab.send(|router| router.replace(router_lsa(id(1)), hex(STUB_ONLY), 0));
    lab.send(|router| router.replace(te, hex(TE_LINK), 0));
    assert_eq!(link_ids(&lab), [LINK_ID]);
    lab
}

#[test]
fn a_passive_link_leaves_with_its_stub_network() {
    let mut lab = with_passive_link();
    lab.send(|router| router.replace(router_lsa(id(1)), hex("00000000"), 0));
    assert_eq!(link_ids(&lab), [""; 0]);
}

#[test]
fn a_te_link_to_a_router_of_the_area_is_down_even_after_that_router_has_left() {
    let mut lab = with_passive_link();
    for age in [0, MAX_AGE] {
        lab.send(|router| router.replace(router_lsa(id(9)), hex("00000000"), age));
        assert_eq!(link_ids(&lab), [""; 0]);
    }
    lab.run(120);
    let other_cost = STUB_ONLY.replace("000a", "000b");
    lab.send(|router| router.replace(router_lsa(id(1)), hex(&other_cost), 0));
    assert_eq!(link_ids(&lab), [""; 0]);
}
