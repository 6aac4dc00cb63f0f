//! The API's enumerations as people write them, on the command line and in URLs.

use super::{Application, ObjectKind, Objective, Protocol, View};

/// `PROTOCOL_ISIS_L2` as `isis-l2`.
pub fn word(name: &str, prefix: &str) -> String {
    name.trim_start_matches(prefix).to_lowercase().replace('_', "-")
}

fn name(word: &str, prefix: &str) -> String {
    format!("{prefix}{}", word.to_uppercase().replace('-', "_").trim_start_matches(prefix))
}

pub fn protocols(word: &str) -> Result<Vec<Protocol>, String> {
    let name = name(word, "PROTOCOL_");
    match (name.as_str(), Protocol::from_str_name(&name)) {
        ("PROTOCOL_ISIS", _) => Ok(vec![Protocol::IsisL1, Protocol::IsisL2]),
        ("PROTOCOL_OSPF", _) => Ok(vec![Protocol::Ospfv2, Protocol::Ospfv3]),
        (_, Some(protocol)) if protocol != Protocol::Unspecified => Ok(vec![protocol]),
        _ => Err(
            "expected isis, isis-l1, isis-l2, ospf, ospfv2, ospfv3, bgp, direct, static or other"
                .into(),
        ),
    }
}

pub fn kind(word: &str) -> Result<ObjectKind, String> {
    let kind = ObjectKind::from_str_name(&name(word, "OBJECT_KIND_"));
    kind.filter(|kind| *kind != ObjectKind::Unspecified)
        .ok_or("expected node, link, prefix or srv6-sid".into())
}

pub fn view(word: &str) -> Result<View, String> {
    let view = View::from_str_name(&name(word, "VIEW_"));
    view.filter(|view| *view != View::Unspecified).ok_or("expected announced or observed".into())
}

pub fn objective(word: &str) -> Result<Objective, String> {
    let objective = Objective::from_str_name(&name(word, "OBJECTIVE_"));
    objective.filter(|objective| *objective != Objective::Unspecified).ok_or(
        "expected igp, te, hops, delay, min-delay, delay-variation, loss, mup, mrup, reservation-use, min-load or max-residual".into(),
    )
}

pub fn application(word: &str) -> Result<Application, String> {
    let application = Application::from_str_name(&name(word, "APPLICATION_"));
    application
        .filter(|application| *application != Application::Unspecified)
        .ok_or("expected rsvp-te, sr-policy, lfa, flex-algo or all".into())
}
