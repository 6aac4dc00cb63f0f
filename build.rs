//! Generates the gRPC and JSON code from `proto/`, without `protoc`.

use std::{env, error::Error, fs, path::PathBuf};

use prost::Message;

const FILES: [&str; 7] = [
    "tedd/v1/ingest_service.proto",
    "tedd/v1/lsp_service.proto",
    "tedd/v1/path_service.proto",
    "tedd/v1/route.proto",
    "tedd/v1/topology.proto",
    "tedd/v1/status.proto",
    "tedd/v1/ted_service.proto",
];

/// Messages whose JSON leaves out empty lists and false flags, as they stand for "not advertised".
/// All others write them, so that `jq '.links[]'` and `.stale == false` work as they read.
const SPARSE: [&str; 4] = [
    ".tedd.v1.LinkAttributes",
    ".tedd.v1.LinkDetails",
    ".tedd.v1.NodeDetails",
    ".tedd.v1.PrefixDetails",
];

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo:rerun-if-changed=proto");
    let out = PathBuf::from(env::var("OUT_DIR")?);

    let mut compiler = protox::Compiler::new(["proto"])?;
    compiler.include_imports(true).include_source_info(true);
    let descriptors = compiler.open_files(FILES)?.file_descriptor_set();
    let encoded = descriptors.encode_to_vec();
    fs::write(out.join("descriptors.bin"), &encoded)?;

    tonic_prost_build::configure()
        .compile_well_known_types(true)
        .extern_path(".google.protobuf.Timestamp", "crate::api::Timestamp")
        .type_attribute(".tedd.v1", "#[non_exhaustive]")
        .boxed(".tedd.v1.Link.details")
        .boxed(".tedd.v1.Link.lrbu_inputs")
        .boxed(".tedd.v1.Link.origins")
        .boxed(".tedd.v1.Node.details")
        .boxed(".tedd.v1.ExpandRouteResponse.result.expanded")
        .boxed(".tedd.v1.ComputePathResponse.result.path")
        .boxed(".tedd.v1.Change.object.link")
        .client_mod_attribute(".", "#[doc(hidden)]")
        .build_server(false)
        .compile_fds(descriptors.clone())?;

    // The daemon sends the two large answers as bytes that it has encoded already.
    fs::create_dir_all(out.join("server"))?;
    tonic_prost_build::configure()
        .out_dir(out.join("server"))
        .build_client(false)
        .extern_path(".tedd.v1", "crate::api")
        .extern_path(".tedd.v1.Snapshot", "crate::render::Chunk")
        .extern_path(".tedd.v1.WatchResponse", "crate::render::Event")
        .compile_fds(descriptors)?;

    let json = |folder: &str| -> Result<_, Box<dyn Error>> {
        fs::create_dir_all(out.join(folder))?;
        let mut builder = pbjson_build::Builder::new();
        builder.register_descriptors(&encoded)?;
        builder.out_dir(out.join(folder)).preserve_proto_field_names();
        builder.ignore_unknown_fields();
        Ok(builder)
    };
    json("sparse")?.build(&SPARSE)?;
    json("full")?.emit_fields().exclude(SPARSE).build(&[".tedd.v1"])?;
    Ok(())
}
