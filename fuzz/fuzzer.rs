//! Runs the target in `src/fuzz` that has this program's name, from its seeds.
#![no_main]

use std::{path::Path, sync::LazyLock};

use tedd::fuzz::Target;

static TARGET: LazyLock<&Target> = LazyLock::new(|| Target::named(env!("CARGO_BIN_NAME")));

libfuzzer_sys::fuzz_target!(init: seed(), |input: &[u8]| {
    (TARGET.run)(input);
});

fn seed() {
    let corpus = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(TARGET.name);
    TARGET.write_seeds(&corpus).expect("the corpus can be written");
}
