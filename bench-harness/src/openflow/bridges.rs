//! A private Open vSwitch with a dummy datapath, which needs no kernel module and touches no interface.

use std::process::{Child, Command, Stdio};
use std::time::Duration;
use std::{env, thread};

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

/// A child process that is killed when dropped.
pub struct Process(pub Child);

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub struct Bridges {
    daemons: Vec<Process>,
    pub folder: TempDir,
    pub names: Vec<String>,
}

impl Bridges {
    /// A ring of `s0`, `s1` and so on. Port 1 of each leads to port 2 of the next, and ports 3 and 4 have hosts.
    pub fn ring(count: usize, protocols: &str) -> Result<Self> {
        let mut this = Self {
            daemons: Vec::new(),
            folder: tempfile::tempdir()?,
            names: (0..count).map(|at| format!("s{at}")).collect(),
        };
        this.run("ovsdb-tool create")?;
        this.spawn("ovsdb-server --remote=punix:db.sock")?;
        for _ in (0..200).take_while(|_| this.run("ovs-vsctl --no-wait init").is_err()) {
            thread::sleep(Duration::from_millis(50));
        }
        this.spawn("ovs-vswitchd --enable-dummy=override --disable-system --pidfile")?;
        let mut line = "ovs-vsctl --timeout=60".to_owned();
        for at in 0..count {
            let settings = format!(
                "datapath_type=dummy fail_mode=secure protocols={protocols} other-config:disable-in-band=true"
            );
            line += &format!(
                " -- add-br s{at} -- set bridge s{at} {settings} other-config:datapath-id={:016x}",
                at + 1
            );
            let peers =
                [format!("s{}-2", (at + 1) % count), format!("s{}-1", (at + count - 1) % count)];
            for port in 1..=4 {
                let kind = peers
                    .get(port - 1)
                    .map_or("dummy".to_owned(), |peer| format!("patch options:peer={peer}"));
                line += &format!(
                    " -- add-port s{at} s{at}-{port} -- set interface s{at}-{port} ofport_request={port} type={kind}"
                );
            }
        }
        this.run(&line)?;
        Ok(this)
    }

    fn spawn(&mut self, line: &str) -> Result<()> {
        let child = self
            .command(line)
            .stderr(Stdio::null())
            .spawn()
            .with_context(|| format!("cannot run {line}"))?;
        self.daemons.push(Process(child));
        Ok(())
    }

    /// A command that finds this Open vSwitch, and no other.
    pub fn command(&self, line: &str) -> Command {
        let mut words = line.split_whitespace();
        let mut command = Command::new(words.next().unwrap_or_default());
        let folders = ["OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR"]
            .map(|name| (name, self.folder.path()));
        command
            .args(words)
            .envs(folders)
            .env("PATH", env::var("PATH").unwrap_or_default() + ":/usr/sbin")
            .current_dir(self.folder.path());
        command
    }

    pub fn run(&self, line: &str) -> Result<String> {
        let output = self.command(line).output().with_context(|| format!("cannot run {line}"))?;
        ensure!(
            output.status.success(),
            "{line}: {}",
            String::from_utf8_lossy(&output.stderr).trim()
        );
        Ok(String::from_utf8_lossy(&output.stdout).into_owned())
    }

    /// Points every bridge at a port of the loopback address.
    pub fn connect(&self, port: u16) -> Result<()> {
        let each =
            self.names.iter().map(|name| format!(" -- set-controller {name} tcp:127.0.0.1:{port} -- set controller {name} inactivity_probe=0"));
        self.run(&format!("ovs-vsctl --timeout=60{}", each.collect::<String>())).map(drop)
    }
}
