//! `donar manual`: man pages and shell completions, made from the command's own description.

use anyhow::{Context, Result};
use clap_complete::Shell;
use std::io;
use std::path::Path;

pub fn write(command: clap::Command, folder: &Path) -> Result<()> {
    write_files(command, folder).with_context(|| format!("cannot write to {}", folder.display()))
}

fn write_files(mut command: clap::Command, folder: &Path) -> io::Result<()> {
    let pages = folder.join("man/man1");
    let completions = folder.join("completions");
    std::fs::create_dir_all(&pages)?;
    std::fs::create_dir_all(&completions)?;
    clap_mangen::generate_to(command.clone(), &pages)?;
    for shell in [Shell::Bash, Shell::Fish, Shell::Zsh] {
        clap_complete::generate_to(shell, &mut command, "donar", &completions)?;
    }
    Ok(())
}
