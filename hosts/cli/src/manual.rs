//! The man pages and shell completions, made from the command's own description.

use anyhow::{Context, Result};
use clap_complete::Shell;
use std::path::Path;

pub fn write(mut command: clap::Command, folder: &Path) -> Result<()> {
    let (pages, completions) = (folder.join("man/man1"), folder.join("completions"));
    let mut write = || {
        [&pages, &completions]
            .into_iter()
            .try_for_each(std::fs::create_dir_all)?;
        clap_mangen::generate_to(command.clone(), &pages)?;
        [Shell::Bash, Shell::Fish, Shell::Zsh]
            .into_iter()
            .try_for_each(|shell| {
                clap_complete::generate_to(shell, &mut command, "donar", &completions).map(drop)
            })
    };
    write().with_context(|| format!("cannot write to {}", folder.display()))
}
