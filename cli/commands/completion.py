"""`railgram completion`."""

import click

from railgram.cli import declare
from railgram.cli.completion import script
from railgram.support.findings import Text


@declare.command(
    "completion",
    help=Text(
        "Print the script with which a shell completes commands, options, choices and file names.\n\n"
        "Put your shell's line below in its start-up file: $PROFILE, ~/.bashrc, ~/.zshrc or config.fish.",
        "输出命令行补全脚本，可补全命令、选项、可选值和文件名。\n\n"
        "请把下面对应的一行加入shell的启动文件：$PROFILE、~/.bashrc、~/.zshrc或config.fish。",
    ),
    examples=[
        "railgram completion powershell | Out-String | Invoke-Expression",
        'eval "$(railgram completion bash)"',
        'eval "$(railgram completion zsh)"',
        "railgram completion fish | source",
    ],
)
@click.argument("shell", type=click.Choice(["powershell", "bash", "zsh", "fish"], case_sensitive=False))
def command(shell: str) -> None:
    click.echo(script(click.get_current_context().find_root().command, shell))
