//! What a service manager and a log collector see.

use std::{os::unix::net::UnixDatagram, time::Duration};

use serde_json::Value;

use crate::support::*;

#[test]
fn systemd_hears_of_readiness_reloads_life_and_the_stop() {
    let folder = folder_with("");
    let socket = UnixDatagram::bind(folder.path().join("notify")).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    // The watchdog's variable names the process, which a shell knows before it turns into it.
    let mut command = std::process::Command::new("sh");
    command.args(["-c", r#"WATCHDOG_PID=$$ exec "$0" serve -c tedd.toml "$@""#]).arg(TEDD);
    command
        .current_dir(&folder)
        .env("NOTIFY_SOCKET", folder.path().join("notify"))
        .env("WATCHDOG_USEC", "900000");
    let mut daemon = Daemon::launch(&mut command, folder);
    let next = || {
        let mut bytes = [0; 256];
        let length = socket.recv(&mut bytes).unwrap();
        String::from_utf8_lossy(&bytes[..length]).lines().next().unwrap().to_owned()
    };
    assert_eq!([next(), next(), next()], ["READY=1", "WATCHDOG=1", "WATCHDOG=1"]);
    daemon.reload("");
    assert_eq!(daemon.terminate(), Some(0));
    let rest: Vec<_> =
        std::iter::repeat_with(next).filter(|state| state != "WATCHDOG=1").take(3).collect();
    assert_eq!(rest, ["RELOADING=1", "READY=1", "STOPPING=1"]);
}

#[test]
fn each_line_of_a_json_log_is_an_object_up_to_the_last_error() {
    let mut daemon = Daemon::start("", &["--log-format", "json"]);
    daemon.reload("\"a\\nb\" = 1");
    daemon.terminate();
    let log = daemon.process.log() + &run(serve(&daemon.kill()).env("TEDD_LOG_FORMAT", "json")).2;
    let lines: Vec<Value> = log.lines().map(|line| line.parse().unwrap()).collect();
    assert!(lines.iter().all(|line| line["timestamp"].is_string() && line["message"].is_string()));
    let errors = lines.iter().filter(|line| line["level"] == "ERROR");
    assert_eq!(
        errors.filter(|line| line["message"].as_str().unwrap().contains("unknown key")).count(),
        2,
        "{log}"
    );
}
