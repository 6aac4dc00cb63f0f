fn main() -> std::process::ExitCode {
    tedd::cli::main()
}
